"""Spellings that have replaced one another, as Kyiv has Kiev. Neither is a mistake."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask

FEWEST_ROWS = 20
DOMINANCE = 5
WINDOWS = 32 << np.arange(10)


def takes_over(column: Ints, values: Ints, sources: Ints) -> Mask:
    """Where a value stands in for its look-alike source throughout the column's first rows or its last."""
    found, size = np.zeros(len(values), bool), max(values.max(), sources.max()) + 1
    for rows in WINDOWS[len(column) > WINDOWS]:
        for end in (column[:rows], column[-rows:]):
            counts = np.bincount(end, minlength=size)
            found |= counts[values] >= np.maximum(DOMINANCE * counts[sources], FEWEST_ROWS)
    return found
