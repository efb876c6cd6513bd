"""The paper's Model Trainer."""

from ihc_dagster.assets.stage import Stage, markdown_table

STAGE = Stage(
    "models",
    "Model Trainer: one torch model for each attribute. Only batches with drift materialize it.",
    after=("features", "drift"),
    kind="pytorch",
    details=lambda summary: {
        "carried_forward": not summary["trainings"],
        "trained": markdown_table(["attribute", "version"], summary["trained"].items()),
    },
)
