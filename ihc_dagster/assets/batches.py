"""The paper's Window Manager."""

from ihc_dagster.assets.stage import Stage

STAGE = Stage(
    "batches",
    "Window Manager: the rows of one batch, kept as they came in and coded as integers.",
    after=(),
    kind="postgres",
)
