"""The paper's Error Detector."""

from ihc_dagster.assets.stage import Stage, markdown_table

STAGE = Stage(
    "detections",
    "Error Detector: the cells that rules, expectations or known errors flag, in new and revisited rows.",
    after=("batches", "spellings"),
    kind="python",
    details=lambda summary: {
        "reasons": markdown_table(["flagged because", "cells"], summary["reasons"].items())
    },
)
