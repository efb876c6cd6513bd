"""The spellings level, which the paper does not have."""

from ihc_dagster.assets.stage import Stage, markdown_table

STAGE = Stage(
    "spellings",
    "Values that are the same thing get one form, such as `Dog` for `DOG ` and `dog`."
    " Placeholders count as missing.",
    after=("batches",),
    kind="python",
    details=lambda summary: {
        "merges": markdown_table(["column", "value", "form", "cells", "reason"], summary["sample"])
    },
)
