"""The paper's Error Detector."""

from ihc_dagster.assets.stage import StageAsset, markdown_table

STAGE = StageAsset(
    "detections",
    "The cells that rules, expectations or known errors put in doubt. (The paper's Error Detector.)",
    after=("batches", "spellings"),
    kind="python",
    details=lambda summary: {
        "reasons": markdown_table(["flagged because", "cells"], summary["reasons"].items())
    },
)
