"""Telling when one spelling has taken over from another, as Kyiv has from Kiev."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel

RENAMED_ROWS = 20
DOMINANCE = 5
"""A spelling has replaced another where it has so many rows, and so many times the other's."""
WINDOWS = 32 << np.arange(10)
"""The lengths of the stretches, at either end of the table, in which that is tested."""


@kernel
def _dominates(cells: Ints, column: int, frequencies: Ints, values: Ints, rivals: Ints) -> Mask:
    dominates = np.zeros(len(values), np.bool_)
    frequent = np.flatnonzero(frequencies[values] >= RENAMED_ROWS)
    for from_the_end in range(2 if len(frequent) else 0):
        counts = np.zeros(len(frequencies), np.int32)
        done = 0
        for rows in WINDOWS[len(cells) > WINDOWS]:
            for row in range(done, rows):
                counts[cells[-1 - row if from_the_end else row, column]] += 1
            for position in frequent:
                dominates[position] |= counts[values[position]] >= max(
                    DOMINANCE * counts[rivals[position]], RENAMED_ROWS
                )
            done = rows
    return dominates


def renamed(cells: Ints, column: int, frequencies: Ints, values: Ints, rivals: Ints) -> Mask:
    """Tell where a value has replaced its look-alike throughout the column's first rows or its last."""
    return _dominates(cells, column, frequencies, values.astype(np.int64), rivals.clip(0).astype(np.int64))
