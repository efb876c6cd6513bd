"""The paper's Model Trainer."""

from ihc_dagster.assets.stage import StageAsset, markdown_table

STAGE = StageAsset(
    "models",
    "One model a column, trained only in batches with drift. (The paper's Model Trainer.)",
    after=("features", "drift"),
    kind="pytorch",
    details=lambda summary: {
        "carried_forward": not summary["trainings"],
        "trained": markdown_table(["attribute", "version"], summary["trained"].items()),
    },
)
