"""The paper's Data Featurizer."""

from ihc_dagster.assets.stage import Stage

STAGE = Stage(
    "features",
    "Data Featurizer: the evidence for each candidate, from the counts and from its spelling.",
    after=("domains",),
    kind="numpy",
)
