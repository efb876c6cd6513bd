"""The paper's Statistics Collector."""

from ihc_dagster.assets.stage import StageAsset

STAGE = StageAsset(
    "stats",
    "How often each value occurs, alone and beside others. (The paper's Statistics Collector.)",
    after=("detections",),
    kind="numpy",
)
