"""The values of a column that are spelled most like a given one."""

from functools import cached_property

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ihc_dagster.engine.coded.arrays import Ints, distinct, most_frequent
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.growing import Growing
from ihc_dagster.engine.state import State

REFERENCE_VALUES = 1000
NEIGHBOURS = 10
FARTHEST = 12


@kernel
def _nearest(found: Ints, distance: np.ndarray, codes: Ints, reference: Ints, lengths: Ints) -> None:
    """Fill in the nearest values, and those one edit further, as far as they may be spellings of it."""
    for row, code in enumerate(codes):
        least, size = FARTHEST, 0
        for place in range(len(reference)):
            least = min(least, distance[row, place] if reference[place] != code else FARTHEST)
        for apart in range(least, min(least + 1, FARTHEST) + 1):
            for place in range(len(reference)):
                if distance[row, place] == apart and size < NEIGHBOURS:
                    other = reference[place]
                    if other != code and 2 * apart <= max(lengths[code], lengths[other]):
                        found[code, size] = other
                        size += 1
        found[code, -1] = 1


class Neighbours:
    """For any value, the column's frequent values that are spelled most like it."""

    def __init__(self, state: State, column: int) -> None:
        self._vocabulary = state.vocabularies[column]
        self.counts = state.settled_census(column).of(0).copy()
        self.reference = most_frequent(self.counts, REFERENCE_VALUES)
        self._small = [text.lower() for text in self._vocabulary.texts.take(self.reference)]
        self._found = Growing(np.int32, NEIGHBOURS + 1)  # The last place says "looked up".

    def of(self, codes: Ints) -> Ints:
        """[codes, NEIGHBOURS], nearest first; 0 pads."""
        self._found.resize(len(self._vocabulary))
        lengths, reference = self._vocabulary.lengths, self.reference
        new = distinct(codes[self._found.view[codes, -1] == 0])
        if len(new) and len(reference):
            distance = process.cdist(
                [text.lower() for text in self._vocabulary.texts.take(new)],
                self._small,
                scorer=OSA.distance,
                score_cutoff=FARTHEST,
                dtype=np.uint8,
            )
            _nearest(self._found.view, distance, new.astype(np.int64), reference, lengths)
        return self._found.view[codes, :-1]

    @cached_property
    def lookalikes(self) -> float:
        """How usual it is in this column for a frequent value to be one letter from another frequent one."""
        counts, top, texts = self.counts, self.reference[:60], self._vocabulary.texts
        if not len(top):
            return 1.0
        distance = process.cdist(
            texts.take(top), texts.take(self.reference), scorer=OSA.distance, score_cutoff=1
        )
        peers = (distance == 1) & (4 * counts[self.reference] >= counts[top][:, None])
        peers &= ~self._vocabulary.differ_in_digits(top[:, None], self.reference)
        return float(counts[top][peers.any(axis=1)].sum() / counts[top].sum())


def neighbours(state: State, column: int) -> Neighbours:
    return state.cached(
        ("neighbours", column), state.settled, lambda: Neighbours(state, column), lasting=True
    )
