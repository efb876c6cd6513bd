"""Spellings that have replaced one another, as Kyiv has Kiev. Neither is a mistake."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.state import State

FEWEST_ROWS = 20
DOMINANCE = 5
WINDOWS = 32 << np.arange(10)


@kernel
def _dominates(cells: Ints, column: int, frequencies: Ints, values: Ints, sources: Ints) -> Mask:
    found = np.zeros(len(values), np.bool_)
    asked = np.flatnonzero(
        (frequencies[values] >= FEWEST_ROWS) & (frequencies[sources] >= frequencies[values])
    )
    for end in range(2 if len(asked) else 0):
        counts, done = np.zeros(len(frequencies), np.int32), 0
        for rows in WINDOWS[len(cells) > WINDOWS]:
            for row in range(done, rows):
                counts[cells[-1 - row if end else row, column]] += 1
            for at in asked:
                found[at] |= counts[values[at]] >= max(DOMINANCE * counts[sources[at]], FEWEST_ROWS)
            done = rows
    return found


def renamed(state: State, column: int, values: Ints, sources: Ints) -> Mask:
    """Where a value stands in for its look-alike source throughout the column's first rows or its last."""
    cells, codes = (
        state.observed.cells[state.first_row :],
        (values.astype(np.int64), sources.astype(np.int64)),
    )
    return _dominates(cells, column, state.frequencies(column), *codes)
