"""What a column's values are made of, which of them are spelled alike, and which other columns have them.

All of this is counted at `State.stable_version`, so a batch that changes little does not count it again.
"""

from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ihc_dagster.engine.coded.arrays import Floats, Ints, distinct, most_frequent
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.hashing import Numbering, factorize
from ihc_dagster.engine.robust.letters import parts_of
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.kernels import insert_ranked
from ihc_dagster.engine.text.distances import fold_for_distance

COUNTED_VALUES = 20_000
"""The parts of so many of the commonest values are counted."""
SEARCHED_VALUES = 1500
"""So many of the commonest values are searched for a value's neighbours."""
NEIGHBOURS = 4
MOST_EDITS = 12
EDIT_COST = 4.0
"""Neighbours are ranked by the log of their rows, less this for each edit."""
_LOOKED_UP = NEIGHBOURS
"""The field after a value's neighbours, which is 1 once they have been searched for."""


@kernel
def _fill_neighbours(
    neighbours: Ints, distances: np.ndarray, codes: Ints, searched: Ints, log_rows: Floats, lengths: Ints
) -> None:
    """Give each code the best searched values that differ from it in at most half of their letters."""
    scores = np.zeros(NEIGHBOURS)
    for row, code in enumerate(codes):
        size = 0
        for position, other in enumerate(searched):
            edits = distances[row, position]
            if other != code and edits <= MOST_EDITS and 2 * edits <= max(lengths[code], lengths[other]):
                score = log_rows[position] - EDIT_COST * edits
                size = insert_ranked(neighbours[code, :NEIGHBOURS], scores, size, other, score)
        neighbours[code, _LOOKED_UP] = 1


class Lexicon:
    """One column's common values, their parts, and their neighbours in spelling."""

    def __init__(self, state: State, column: int) -> None:
        self._vocabulary = state.vocabularies[column]
        texts = self._vocabulary.texts
        counts = state.stable_frequencies(column)
        codes = most_frequent(counts, COUNTED_VALUES)
        self._counted = np.zeros(
            int(codes.max(initial=0)) + 2, np.int64
        )  # The last 0 serves all later codes.
        self._counted[codes] = counts[codes]
        self.commonest = codes[: NEIGHBOURS * 2]

        parts, owners = parts_of(*texts.points(codes))
        firsts, part_numbers = factorize(parts)
        self.parts = Numbering()
        """The hashes of the words, triples, shapes and outlines that occur."""
        self.parts.add(parts[firsts])
        values_by_part = np.bincount(part_numbers)
        rows_by_part = np.bincount(part_numbers, counts[codes][owners])
        self.uses: Floats = np.column_stack((values_by_part, rows_by_part)).astype(float)
        """[parts, 2]: the values that have the part, and their rows."""

        self._searched = codes[counts[codes] > 1][:SEARCHED_VALUES]
        self._searched_texts = list(map(fold_for_distance, texts.take(self._searched)))
        self._neighbours = GrowingArray(np.int32, NEIGHBOURS + 1)

    @property
    def mode(self) -> int:
        """The commonest value's code, or 0 if the column is empty."""
        return int(self.commonest[:1].sum())

    def counted(self, codes: Ints) -> Ints:
        """Return the rows with which each value is counted in `uses`."""
        return self._counted[np.clip(codes, 0, len(self._counted) - 1)]

    def neighbours(self, codes: Ints) -> Ints:
        """Return [codes, NEIGHBOURS]: repeated values that are spelled alike, the likeliest first; 0 pads."""
        self._neighbours.resize(len(self._vocabulary))
        neighbours = self._neighbours.view
        new_codes = distinct(codes[neighbours[codes, _LOOKED_UP] == 0])
        if len(new_codes) and len(self._searched):
            texts = list(map(fold_for_distance, self._vocabulary.texts.take(new_codes)))
            distances = process.cdist(
                texts, self._searched_texts, scorer=OSA.distance, score_cutoff=MOST_EDITS, dtype=np.uint8
            )
            log_rows = np.log(self._counted[self._searched])
            lengths = self._vocabulary.lengths
            _fill_neighbours(
                neighbours, distances, new_codes.astype(np.int64), self._searched, log_rows, lengths
            )
        return neighbours[codes, :NEIGHBOURS]


def lexicon(state: State, column: int) -> Lexicon:
    """Return the column's lexicon, from the cache if it is recent enough."""
    return state.cached(
        ("lexicon", column), state.stable_version, lambda: Lexicon(state, column), persistent=True
    )


class _RepeatedTexts(NamedTuple):
    """The texts that repeat in any column of the table, sorted by hash."""

    hashes: Ints
    top_column: Ints
    """The column that has the text most often."""
    top_rows: Ints
    runner_up_rows: Ints


def rows_elsewhere(state: State, column: int, codes: Ints) -> Ints:
    """Return the most rows that each value has in any other column. A single row counts as none."""
    with state.lock:
        texts = state.cached(
            "repeated texts", state.stable_version, lambda: _repeated_texts(state), persistent=True
        )
    hashes = state.vocabularies[column].texts.hashes[np.maximum(codes, 0)]
    positions = np.minimum(np.searchsorted(texts.hashes, hashes), len(texts.hashes) - 1)
    is_top = texts.top_column[positions] == column
    rows = np.where(is_top, texts.runner_up_rows[positions], texts.top_rows[positions])
    return np.asarray(rows * (texts.hashes[positions] == hashes))


def _repeated_texts(state: State) -> _RepeatedTexts:
    blocks = [np.zeros((3, 1), np.int64)]  # One dummy entry, so that a look-up always lands somewhere.
    for column, vocabulary in enumerate(state.vocabularies):
        counts = state.stable_frequencies(column)
        codes = 1 + np.flatnonzero(counts[1:] > 1)
        blocks.append(np.stack((vocabulary.texts.hashes[codes], np.full(len(codes), column), counts[codes])))
    entries = np.concatenate(blocks, axis=1)
    hashes, _, rows = entries
    hashes, columns, rows = entries[:, np.lexsort((-rows, hashes))]
    next_is_same = np.append(hashes[1:] == hashes[:-1], False)
    firsts = np.flatnonzero(~np.roll(next_is_same, 1))
    runner_up_rows = np.roll(rows, -1) * next_is_same
    return _RepeatedTexts(hashes[firsts], columns[firsts], rows[firsts], runner_up_rows[firsts])
