"""The robust model's structure, which the paper does not have."""

from ihc_dagster.assets.stage import StageAsset, markdown_table

STAGE = StageAsset(
    "structure",
    "Which columns predict which, how strongly, and how often each is wrong. Fitted on drift or growth.",
    after=("drift", "stats"),
    kind="numpy",
    details=lambda summary: {
        "strongest": markdown_table(["given", "predicts", "strength"], summary.get("strongest", ()))
    },
)
