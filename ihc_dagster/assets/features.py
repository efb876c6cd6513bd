"""The paper's Data Featurizer."""

from ihc_dagster.assets.stage import StageAsset

STAGE = StageAsset(
    "features",
    "The evidence for each of those values. (The paper's Data Featurizer.)",
    after=("domains",),
    kind="numpy",
)
