"""The paper's Window Manager."""

from ihc_dagster.assets.stage import StageAsset, markdown_table

STAGE = StageAsset(
    "batches",
    "The rows of one batch, kept as they came in. (The paper's Window Manager.)",
    after=(),
    kind="postgres",
    details=lambda summary: {
        "sources": markdown_table(["source"], zip(summary.get("sources", ())), longest=200)
    },
)
