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
    codes = state.observed.cells[state.first_row :, column]
    for rows in WINDOWS[len(codes) > WINDOWS] if frequencies[values].max() >= FEWEST_ROWS else ():
        for end in (codes[:rows], codes[-rows:]):
            counts = np.bincount(end, minlength=len(frequencies))
            found |= counts[values] >= np.maximum(DOMINANCE * counts[sources], FEWEST_ROWS)
    return np.asarray(found & (frequencies[sources] >= frequencies[values]))
