"""The paper's Domain Generator."""

from ihc_dagster.assets.stage import Stage

STAGE = Stage(
    "domains",
    "Domain Generator: candidates for the suspect cells, and for the training cells of drifted attributes.",
    after=("structure", "drift"),
    kind="numpy",
)
