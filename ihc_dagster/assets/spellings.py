"""The spellings level, which the paper does not have."""

from ihc_dagster.assets.stage import StageAsset, markdown_table

STAGE = StageAsset(
    "spellings",
    "Values that are the same thing get one form, such as `Dog` for `DOG ` and `dog`."
    " Placeholders count as missing.",
    after=("batches",),
    kind="python",
    details=lambda summary: {
        "merges": markdown_table(["column", "value", "form", "cells", "reason"], summary["sample"])
    },
)
