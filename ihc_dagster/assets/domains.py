"""The paper's Domain Generator."""

from ihc_dagster.assets.stage import StageAsset

STAGE = StageAsset(
    "domains",
    "The values that each doubted cell might truly hold. (The paper's Domain Generator.)",
    after=("structure", "drift"),
    kind="numpy",
)
