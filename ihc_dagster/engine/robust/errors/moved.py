"""The value was moved here from another column."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.robust.errors.neighbours import neighbours
from ihc_dagster.engine.state import State

RARER = 4
"""A value is at home in another column if it is this many times as frequent there."""
MOST_SHARED = 0.1
"""Columns with more of their cells in values that are at home in both, as two cities are,
share a vocabulary."""
FEWEST_VALUES = 3
"""One city may well bear a state's name."""
REACH = 10


def moved(state: State, column: int) -> Mask:
    """By code: the values that belong in a column nearby."""
    own, found = neighbours(state, column), np.zeros(len(state.vocabularies[column]), bool)
    texts, here = state.vocabularies[column].strings[own.reference], own.counts[own.reference]
    nearby = range(max(column - REACH, 0), min(column + REACH + 1, len(state.columns)))
    others = [
        neighbours(state, other).by_text
        for other in nearby
        if other != column and other not in state.schema.keys
    ]
    there = np.array([[theirs.get(text, 0) * (len(text) > 2) for text in texts] for theirs in others])
    if not there.size:
        return found
    most = np.maximum(there.max(axis=0), here)
    at_home = RARER * here > most
    shared = ((RARER * there > most) & at_home) @ here > MOST_SHARED * here.sum()
    away = ~at_home & ~shared[there.argmax(axis=0)]
    found[own.reference[away]] = (
        away.sum() >= FEWEST_VALUES and here[at_home].sum() > MOST_SHARED * RARER * here.sum()
    )
    return found
