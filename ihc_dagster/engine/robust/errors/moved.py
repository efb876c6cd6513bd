"""The value was moved here from another column."""

from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.coded.arrays import UNKNOWN, Floats, Ints
from ihc_dagster.engine.coded.hashing import among
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.errors.kind import Kind
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Context
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS

RARER = 4
"""A value is at home in another column if it is this many times as frequent there."""
MOST_SHARED = 0.1
"""Two columns share a vocabulary, as two of cities do, if more of their cells are at home in both."""
FEWEST_VALUES = 3
"""One city may well bear a state's name."""
REACH = 10


class Moved(Kind):
    reason = "it is a value of another column"

    def likelihood(self, observed: Ints, true: Ints) -> Floats:
        foreign, counts = _foreign(self.lexicon.state, self.lexicon.column), self.lexicon.counts
        if not len(foreign):
            return np.zeros(len(observed))
        return np.asarray(self.doubt(observed) * counts[observed] / max(counts[foreign].sum(), 1))

    def doubt(self, codes: Ints) -> Floats:
        foreign = _foreign(self.lexicon.state, self.lexicon.column)
        odds = priors.MOVED_ODDS + len(foreign)
        return among(codes, foreign) * (1 - 1 / odds) if len(foreign) else np.zeros(len(codes))


def believed(state: State, values: Ints, contexts: Sequence[Context]) -> Ints:
    """The rows without the values that have strayed into these contexts, whose groups mean nothing."""
    for column in {column for context in contexts for column in context}:
        if len(foreign := _foreign(state, column)):
            values = values.copy()
            values[among(values[:, column], foreign), column] = UNKNOWN
    return values


def _foreign(state: State, column: int) -> Ints:
    with state.lock:
        return state.cached(
            ("moved", column), state.settled, lambda: _at_home_nearby(state, column), lasting=True
        )


def _census(state: State, column: int) -> tuple[Ints, Ints, Ints]:
    """The column's values of over two letters: a number for each text, in order; its code; its rows."""

    def count() -> tuple[Ints, Ints, Ints]:
        vocabulary = state.vocabularies[column]
        counts = state.settled_census(column).of(0)
        codes = np.flatnonzero(counts * (vocabulary.lengths[: len(counts)] > 2))
        keys = vocabulary.texts.hashes[codes]
        order = np.argsort(keys)
        return keys[order], codes[order], counts[codes[order]]

    return state.cached(("census", column), state.settled, count)


def _repeats(state: State, column: int) -> bool:
    census = state.settled_census(column)
    return census.distinct < EVIDENCE_UNIQUENESS * (state.settled[0] - state.first_row)


def _at_home_nearby(state: State, column: int) -> Ints:
    """The codes of the values that belong in a column nearby."""
    keys, codes, here = _census(state, column)
    nearby = range(max(column - REACH, 0), min(column + REACH + 1, len(state.columns)))
    there = np.zeros((len(nearby), len(keys)))
    for place, other in enumerate(nearby):
        if other != column and other not in state.schema.keys and _repeats(state, other):
            theirs, _, rows = _census(state, other)
            _, ours, found = np.intersect1d(keys, theirs, assume_unique=True, return_indices=True)
            there[place, ours] = rows[found]
    most = np.maximum(there.max(axis=0), here)
    at_home = RARER * here > most
    shared = ((RARER * there > most) & at_home) @ here > MOST_SHARED * here.sum()
    away = ~at_home & ~shared[there.argmax(axis=0)]
    telling = away.sum() >= FEWEST_VALUES and here[away].sum() < 0.6 * (state.settled[0] - state.first_row)
    return np.asarray(codes[away & telling])
