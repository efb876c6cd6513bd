"""Groups of rows that go against a dependency as one.

Mistakes fall here and there. When nearly all rows of one branch or country differ from the rest, each
in its own way, the dependency more likely does not hold for them, and a person should decide.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask, distinct_pairs, union
from ihc_dagster.engine.robust.priors import DIRTY
from ihc_dagster.engine.state import State

FEWEST_VALUES = 5
LEAST_SHARE = 0.8
REMEMBERED = 500
"""Earlier doubted rows that count; a larger group is learned as real variety anyway."""


def exceptional(state: State, attribute: int, rows: Ints, outvoted: Mask) -> Mask:
    """Which of the outvoted rows belong to such a group. In a dirty column it is a bad source."""
    found = np.zeros(len(rows), bool)
    doubted = union(rows[outvoted], state.doubted[attribute].view[-REMEMBERED:])
    if not outvoted.any() or len(doubted) < FEWEST_VALUES or state.structures[attribute].rates.sum() >= DIRTY:
        return found
    values = state.observed.cells[doubted[doubted >= state.first_row]]
    values = values[values[:, attribute] != MISSING]
    for column in range(len(state.columns)):
        own, frequencies = state.observed.cells[rows, column], state.frequencies(column)
        small = (
            outvoted & (frequencies[own] >= FEWEST_VALUES) & (frequencies[own] * LEAST_SHARE <= len(values))
        )
        if column != attribute and small.any():
            members = np.bincount(values[:, column], minlength=len(frequencies))[own]
            whole = small & (members >= LEAST_SHARE * frequencies[own]) & (own != MISSING)
            if whole.any():
                kinds = distinct_pairs(values[:, column], values[:, attribute])[0]
                found |= whole & (np.bincount(kinds, minlength=len(frequencies))[own] >= FEWEST_VALUES)
    found &= state.observed.cells[rows, attribute] != MISSING
    return found
