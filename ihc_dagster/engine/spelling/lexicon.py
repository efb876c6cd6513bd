"""Whether a value is real or a misspelling, judged from its column alone.

A value seen n times is either real, and then spelled like the column's other values, or what its more
frequent neighbours turn into when they are mistyped, and then about as frequent as that predicts.
"""

import math
from dataclasses import dataclass

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ihc_dagster.engine.arrays import MISSING, Floats, Growing, Ints, Mask, distinct, union
from ihc_dagster.engine.records import Lesson, Plan
from ihc_dagster.engine.spelling.edits import Edits, alike
from ihc_dagster.engine.spelling.ngrams import novelty
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import numeric_share

REFERENCE_VALUES = 1000
NEIGHBOURS = 10
FARTHEST = 12
EXACT_ROWS = 20_000
"""Up to here the reference values are chosen anew for each batch, later when the table has grown."""
FEW_VALUES = 300
TELLTALE = 15
"""An edit learned to be this many times likelier than a generic one gives a value away."""
BURST = 0.02
"""How often a learned edit strikes one value far more often than chance would have it."""
CONFIRMED_ODDS = 100.0

LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(256)])


def poisson(count: Ints, mean: Floats) -> Floats:
    large = np.maximum(count, 1).astype(float)
    stirling = large * np.log(large) - large + 0.5 * np.log(2 * np.pi * large)
    log_factorial = np.where(count < 256, LOG_FACTORIALS[np.clip(count, 0, 255)], stirling)
    return np.asarray(np.exp(count * np.log(mean + 1e-300) - mean - log_factorial))


def most_frequent(counts: Ints, most: int) -> Ints:
    """Codes by falling count, without missing."""
    present = np.flatnonzero(counts[MISSING + 1 :]) + 1
    return present[np.argsort(-counts[present], kind="stable")[:most]]


class Neighbours:
    """For any value, the column's frequent values that are spelled most like it."""

    def __init__(self, state: State, column: int, rows: int) -> None:
        self._vocabulary = state.vocabularies[column]
        counts = np.bincount(state.observed.cells[state.first_row : rows, column])
        self.reference = most_frequent(counts, REFERENCE_VALUES)
        self._found = Growing(np.int32, NEIGHBOURS + 1)  # The last place says "looked up".

    def of(self, codes: Ints) -> Ints:
        """[codes, NEIGHBOURS], nearest first; 0 pads."""
        self._found.resize(len(self._vocabulary))
        strings, lengths, reference = self._vocabulary.strings, self._vocabulary.lengths, self.reference
        new = distinct(codes[self._found.view[codes, -1] == 0])
        if len(new) and len(reference):
            distance = process.cdist(
                strings[new], strings[reference], scorer=OSA.distance, score_cutoff=FARTHEST, dtype=np.uint8
            )
            distance[distance == 0] = FARTHEST + 1
            row, place = np.nonzero(distance <= np.minimum(distance.min(axis=1) + 1, FARTHEST)[:, None])
            apart = distance[row, place].astype(np.int64)
            close = np.flatnonzero(alike(apart, lengths[new[row]], lengths[reference[place]]))
            close = close[np.argsort(row[close] * 256 + apart[close], kind="stable")]
            row, place = row[close], place[close]
            rank = np.arange(len(row)) - np.searchsorted(row, row)
            kept = rank < NEIGHBOURS
            self._found.view[new[row[kept]], rank[kept]] = reference[place[kept]]
            self._found.view[new, -1] = 1
        return self._found.view[codes, :-1]


def neighbours(state: State, column: int) -> Neighbours:
    rows = len(state)
    if rows > EXACT_ROWS and not state.first_row:
        rows = int(EXACT_ROWS * 1.25 ** math.floor(math.log(rows / EXACT_ROWS, 1.25)))
    return state.cached(("neighbours", column), rows, lambda: Neighbours(state, column, rows))


def lookalike_share(state: State, column: int) -> float:
    """How usual it is in this column for a frequent value to be one edit from another frequent one."""
    counts, vocabulary = state.frequencies(column), state.vocabularies[column]
    reference = neighbours(state, column).reference
    top, strings = reference[:60], vocabulary.strings
    if not len(top):
        return 1.0
    distance = process.cdist(strings[top], strings[reference], scorer=OSA.distance, score_cutoff=1)
    peers = (distance == 1) & (4 * counts[reference] >= counts[top][:, None])
    return float(np.clip(counts[top][peers.any(axis=1)].sum() / max(counts[top].sum(), 1), 0.03, 1))


@dataclass(frozen=True)
class Spellings:
    """What the column says of some of its values."""

    codes: Ints  # sorted
    doubt: Floats
    """The probability that the value is a misspelling."""
    novelty: Floats
    """The probability that a new real value would be this one."""
    sources: Ints  # [codes, NEIGHBOURS]: what it may be a misspelling of
    new_value_share: float

    def places(self, codes: Ints) -> Ints:
        return np.searchsorted(self.codes, codes)


def edits_for(state: State, lessons: list[Lesson]) -> Edits:
    with state.lock:
        known = {**state.lessons, **dict.fromkeys(lessons)}
        return state.cached("edits", (len(known), *list(known)[-1:]), lambda: Edits(known))


def _doubtable(state: State, column: int, codes: Ints) -> Mask:
    counts = state.frequencies(column)
    rare = (counts[codes] <= max(2, counts.max() / 10)) | (len(counts) <= FEW_VALUES)
    if numeric_share(state, column) > 0.8:  # Among numbers, any number is well spelled.
        rare &= np.isnan(state.vocabularies[column].numbers[codes])
    return np.asarray((rare | (counts[codes] == 0)) & (codes != MISSING))


def _human_odds(state: State, column: int, codes: Ints) -> Floats:
    """A value that a person corrected is likelier a misspelling, and one a person confirmed is none."""
    rows = state.decided.view[state.decided.view[:, 1] == column, 0]
    if not len(rows):
        return np.ones(len(codes))
    odds = np.where(np.isin(codes, state.observed.cells[rows, column]), CONFIRMED_ODDS, 1.0)
    return np.where(np.isin(codes, state.evidence.cells[rows, column]), 0.0, odds)


def spellings(state: State, column: int, codes: Ints, plan: Plan, edits: Edits) -> Spellings:
    counts, vocabulary = state.frequencies(column), state.vocabularies[column]
    nearby = neighbours(state, column)
    asked = distinct(codes)
    codes = union(asked, nearby.reference)
    seen, values = counts[codes], max(np.count_nonzero(counts), 1)
    doubtable = _doubtable(state, column, codes)
    sources = np.zeros((len(codes), NEIGHBOURS), np.int32)
    sources[doubtable] = nearby.of(codes[doubtable])
    margin = np.where((seen > 2) & (len(counts) > FEW_VALUES), 4, 1)
    sources[counts[sources] < np.maximum(seen * margin, 1)[:, None]] = 0

    owner, place = np.nonzero(sources)
    source = sources[owner, place]
    generic, learned = edits.between(vocabulary, source, codes[owner]).T
    as_lookalike = plan.lookalikes / values * np.bincount(owner, generic, len(codes))
    slips = plan.rates[0] * np.bincount(owner, learned * counts[source], len(codes))
    telltale = np.bincount(owner, np.maximum(learned - TELLTALE * generic, 0), len(codes))
    seen = np.maximum(seen, 1)
    as_frequent = values / (seen * (seen + 1.0))  # How many real values have about this count.
    misspelled = poisson(seen, slips) + BURST * telltale * as_frequent / values
    misspelled *= _human_odds(state, column, codes)

    def doubt_given(new: Floats) -> Floats:
        return np.asarray(misspelled / (misspelled + as_frequent * new + 1e-300))

    # The n-gram model learns from the values that no neighbour explains, or it would learn the typos.
    doubt = doubt_given(as_lookalike)
    weights = np.where(np.isin(codes, nearby.reference) & (counts[codes] > 0), 1 - doubt, 0)
    wanted = np.flatnonzero(np.isin(codes, asked) & ((counts[codes] <= 2) | (doubt > 1e-3)))
    new = as_lookalike.copy()
    if len(wanted):
        new[wanted] += novelty(vocabulary.strings[codes].tolist(), weights, wanted)
    once = np.count_nonzero(counts == 1) - doubt[counts[codes] == 1].sum()
    return Spellings(codes, doubt_given(new), new, sources, (once + 0.5) / (counts.sum() + 1))
