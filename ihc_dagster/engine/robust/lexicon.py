"""What a column's values are made of, and which of them are spelled alike.

It is counted at the state's settled moment, so that a batch which changes little does not count it again.
"""

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ihc_dagster.engine.coded.arrays import Floats, Ints, distinct, most_frequent
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.robust.letters import parts_of
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.kernels import rank
from ihc_dagster.engine.text.distances import as_compared

COUNTED_VALUES = 20_000
SOURCES = 1500
"""So many of the commonest values are searched for a value's neighbours."""
NEIGHBOURS = 4
FARTHEST = 12
EDIT_COST = 4.0
"""Neighbours are ranked by the log of their rows, less this for each edit."""


@kernel
def _nearest(
    found: Ints, distances: np.ndarray, codes: Ints, sources: Ints, logs: Floats, lengths: Ints
) -> None:
    """Fill in the best sources that differ from each value in at most half of their letters."""
    scores = np.zeros(NEIGHBOURS)
    for row, code in enumerate(codes):
        held = 0
        for place, source in enumerate(sources):
            edits = distances[row, place]
            if source != code and edits <= FARTHEST and 2 * edits <= max(lengths[code], lengths[source]):
                held = rank(found[code, :-1], scores, held, source, logs[place] - EDIT_COST * edits)
        found[code, -1] = 1


class Lexicon:
    def __init__(self, state: State, column: int) -> None:
        self._vocabulary = vocabulary = state.vocabularies[column]
        counts = state.settled_census(column).of(0)
        codes = most_frequent(counts, COUNTED_VALUES)
        self._counted = np.zeros(int(codes.max(initial=0)) + 2, np.int64)
        self._counted[codes] = counts[codes]
        self.commonest = codes[: NEIGHBOURS * 2]

        parts, owners = parts_of(*vocabulary.texts.points(codes))
        self.parts, places = np.unique(parts, return_inverse=True)
        """The sorted hashes of the words, triples, shapes and outlines that occur."""
        rows = np.bincount(places, counts[codes][owners])
        self.uses: Floats = np.column_stack((np.bincount(places), rows)).astype(float)
        """By part: the values that have it, and their rows."""

        self._sources = codes[counts[codes] > 1][:SOURCES]
        self._source_texts = list(map(as_compared, vocabulary.texts.take(self._sources)))
        self._neighbours = GrowingArray(np.int32, NEIGHBOURS + 1)  # The last place says "looked up".

    def counted(self, codes: Ints) -> Ints:
        """Return the rows with which each value is counted in `uses`."""
        return self._counted[np.clip(codes, 0, len(self._counted) - 1)]

    def neighbours(self, codes: Ints) -> Ints:
        """List the repeated values that are spelled like each of these, the likeliest first; 0 pads."""
        self._neighbours.resize(len(self._vocabulary))
        found, sources = self._neighbours.view, self._sources
        new = distinct(codes[found[codes, -1] == 0])
        if len(new) and len(sources):
            texts = list(map(as_compared, self._vocabulary.texts.take(new)))
            distances = process.cdist(
                texts, self._source_texts, scorer=OSA.distance, score_cutoff=FARTHEST, dtype=np.uint8
            )
            logs = np.log(self._counted[sources])
            _nearest(found, distances, new.astype(np.int64), sources, logs, self._vocabulary.lengths)
        return found[codes, :-1]


def lexicon(state: State, column: int) -> Lexicon:
    return state.cached(("lexicon", column), state.settled, lambda: Lexicon(state, column), lasting=True)


def rows_elsewhere(state: State, column: int, codes: Ints) -> Ints:
    """Return the most rows that each value has in any other column."""
    with state.lock:
        texts, homes, most, second = state.cached("homes", state.settled, lambda: _homes(state), lasting=True)
    asked = state.vocabularies[column].texts.hashes[np.maximum(codes, 0)]
    places = np.minimum(np.searchsorted(texts, asked), len(texts) - 1)
    return np.asarray(
        np.where(homes[places] == column, second[places], most[places]) * (texts[places] == asked)
    )


def _homes(state: State) -> tuple[Ints, Ints, Ints, Ints]:
    """List each repeated text's hash, the column that has it most, and its rows there and in the next."""
    listed = [np.zeros((3, 1), np.int64)]
    for column, vocabulary in enumerate(state.vocabularies):
        counts = state.settled_census(column).of(0)
        codes = 1 + np.flatnonzero(counts[1:] > 1)
        listed.append(np.stack((vocabulary.texts.hashes[codes], np.full(len(codes), column), counts[codes])))
    table = np.concatenate(listed, axis=1)
    texts, columns, rows = table[:, np.lexsort((-table[2], table[0]))]
    again = np.append(texts[1:] == texts[:-1], False)
    firsts = np.flatnonzero(~np.roll(again, 1))
    return texts[firsts], columns[firsts], rows[firsts], (np.roll(rows, -1) * again)[firsts]
