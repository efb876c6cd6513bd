"""Telling when one spelling has taken over from another, as Kyiv has from Kiev."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel

RENAMED_ROWS, DOMINANCE = 20, 5
"""A spelling has replaced another where it has so many rows, and so many times the other's."""
WINDOWS = 32 << np.arange(10)


@kernel
def _dominates(cells: Ints, column: int, frequencies: Ints, values: Ints, sources: Ints) -> Mask:
    found = np.zeros(len(values), np.bool_)
    asked = np.flatnonzero(frequencies[values] >= RENAMED_ROWS)
    for end in range(2 if len(asked) else 0):
        counts, done = np.zeros(len(frequencies), np.int32), 0
        for rows in WINDOWS[len(cells) > WINDOWS]:
            for row in range(done, rows):
                counts[cells[-1 - row if end else row, column]] += 1
            for at in asked:
                found[at] |= counts[values[at]] >= max(DOMINANCE * counts[sources[at]], RENAMED_ROWS)
            done = rows
    return found


def renamed(cells: Ints, column: int, frequencies: Ints, values: Ints, sources: Ints) -> Mask:
    """Tell where a value stands in for its look-alike throughout the column's first rows or its last."""
    return _dominates(cells, column, frequencies, values.astype(np.int64), sources.clip(0).astype(np.int64))
