"""The values of a column that are spelled most like a given one."""

import math
from functools import cached_property

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ihc_dagster.engine.coded.arrays import MISSING, Growing, Ints, distinct
from ihc_dagster.engine.robust.typos.edits import alike
from ihc_dagster.engine.state import State

REFERENCE_VALUES = 1000
NEIGHBOURS = 10
FARTHEST = 12
EXACT_ROWS, SETTLED_ROWS = 1500, 20_000
"""The reference values are chosen anew for each batch, then after 10% of growth, then after 50%."""


def most_frequent(counts: Ints, most: int) -> Ints:
    """Codes by falling count, without missing."""
    present = np.flatnonzero(counts[MISSING + 1 :]) + 1
    return present[np.argsort(-counts[present], kind="stable")[:most]]


class Neighbours:
    """For any value, the column's frequent values that are spelled most like it."""

    def __init__(self, state: State, column: int, rows: int) -> None:
        self._vocabulary = state.vocabularies[column]
        self.counts = np.bincount(state.observed.cells[state.first_row : rows, column])
        self.reference = most_frequent(self.counts, REFERENCE_VALUES)
        self._found = Growing(np.int32, NEIGHBOURS + 1)  # The last place says "looked up".

    def of(self, codes: Ints) -> Ints:
        """[codes, NEIGHBOURS], nearest first; 0 pads."""
        self._found.resize(len(self._vocabulary))
        strings, lengths, reference = self._vocabulary.folded, self._vocabulary.lengths, self.reference
        new = distinct(codes[self._found.view[codes, -1] == 0])
        if len(new) and len(reference):
            distance = process.cdist(
                strings[new], strings[reference], scorer=OSA.distance, score_cutoff=FARTHEST, dtype=np.uint8
            )
            distance[new[:, None] == reference] = FARTHEST + 1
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

    @cached_property
    def lookalikes(self) -> float:
        """How usual it is in this column for a frequent value to be one letter from another frequent one."""
        counts, top, strings = self.counts, self.reference[:60], self._vocabulary.strings
        if not len(top):
            return 1.0
        distance = process.cdist(strings[top], strings[self.reference], scorer=OSA.distance, score_cutoff=1)
        peers = (distance == 1) & (4 * counts[self.reference] >= counts[top][:, None])
        peers &= ~self._vocabulary.differ_in_digits(top[:, None], self.reference)
        return float(counts[top][peers.any(axis=1)].sum() / counts[top].sum())


def settled_rows(state: State) -> tuple[int, int]:
    """The rows that slowly changing facts are taken from, and the edits that these rows have had."""
    rows = len(state)
    if rows > EXACT_ROWS and not state.first_row:
        base, growth = (EXACT_ROWS, 1.1) if rows < SETTLED_ROWS else (SETTLED_ROWS, 1.5)
        rows = int(base * growth ** math.floor(math.log(rows / base, growth)))
    return rows, len(state.observed.log)


def neighbours(state: State, column: int) -> Neighbours:
    version = settled_rows(state)
    return state.cached(("neighbours", column), version, lambda: Neighbours(state, column, version[0]))
