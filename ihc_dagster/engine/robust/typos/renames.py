"""Spellings that have replaced one another, as Kyiv has Kiev. Neither is a mistake."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.state import State

FEWEST_ROWS = 20
DOMINANCE = 5
WINDOWS = 32 << np.arange(10)


def renamed(state: State, column: int, values: Ints, sources: Ints) -> Mask:
    """Where a value stands in for its look-alike source throughout the column's first rows or its last."""
    found, frequencies = np.zeros(len(values), bool), state.frequencies(column)
    if len(
        asked := np.flatnonzero(
            (frequencies[values] >= FEWEST_ROWS) & (frequencies[sources] >= frequencies[values])
        )
    ):
        codes = state.observed.cells[state.first_row :, column]
        for ordered in (codes, codes[::-1]):
            counts, done = np.zeros(len(frequencies), np.int64), 0
            for rows in WINDOWS[len(codes) > WINDOWS]:
                np.add.at(counts, ordered[done:rows], 1)
                found[asked] |= counts[values[asked]] >= np.maximum(
                    DOMINANCE * counts[sources[asked]], FEWEST_ROWS
                )
                done = rows
    return found
