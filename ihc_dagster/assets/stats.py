"""The paper's Statistics Collector."""

from ihc_dagster.assets.stage import Stage

STAGE = Stage(
    "stats",
    "Statistics Collector: single and pair counts and the correlations, updated with this batch alone.",
    after=("detections",),
    kind="numpy",
)
