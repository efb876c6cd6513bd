"""Words of names and descriptions as evidence: "bakery" in a shop's name hints at its kind.

Only required columns use them. There a guess is wanted even when no other row knows the answer.
"""

import re
import zlib
from functools import partial

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.records import Domain
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Counts

WORD = re.compile(r"[^\W\d_]{3,}")
WORDS_PER_VALUE = 5
SMOOTHING = 4.0
"""The rows, drawn from the whole column, by which a word's counts are smoothed."""
MOST_COLUMNS = 2


def _words(texts: list[str]) -> list[list[int]]:
    """Return each text's last words as positive 31-bit hashes, padded with zeros."""
    rows = []
    for text in texts:
        words = list(dict.fromkeys(WORD.findall(text.casefold())))[-WORDS_PER_VALUE:]
        hashes = [zlib.crc32(word.encode()) >> 1 for word in words]
        rows.append(hashes + [0] * (WORDS_PER_VALUE - len(hashes)))
    return rows


def wordy_columns(state: State, columns: list[int]) -> tuple[int, ...]:
    """Return those of the columns whose values hold the most words, if they hold more than one."""
    words_per_value = {}
    for column in columns:
        texts = state.vocabularies[column].texts[1:200]
        words_per_value[column] = sum(len(WORD.findall(text)) for text in texts) / len(texts)
    wordy = [column for column in columns if words_per_value[column] > 1.2]
    return tuple(sorted(wordy, key=lambda column: -words_per_value[column])[:MOST_COLUMNS])


class WordCounts:
    """How often each value of the target occurs with each word of one column."""

    def __init__(self, state: State, target: int, column: int) -> None:
        self._vocabulary = state.vocabularies[column]
        self._target = target
        self._column = column
        # The counted table has two columns, as `_pairs` makes it: a word, and the target's value.
        build = partial(Counts, 1, [(0,)], state.first_row, entropies=False)
        self._counts = state.cached(("words", target, column), 0, build, persistent=True)
        self._counts.follow(state.counted, view=lambda _, values: self._pairs(values))

    def _pairs(self, values: Ints) -> Ints:
        """Return [rows x words, 2]: each word with its row's target. Rows without one count nowhere."""
        packed = self._vocabulary.derive("words", np.int32, _words, WORDS_PER_VALUE)
        words = packed[np.maximum(values[:, self._column], 0)].ravel()
        target = np.repeat(values[:, self._target], WORDS_PER_VALUE)
        return np.column_stack((words, np.where(target > 0, target, -1))).astype(np.int32)

    def _groups(self, values: Ints) -> Ints:
        return self._counts.groups(self._pairs(values)).reshape(len(values), WORDS_PER_VALUE)

    def likeliest(self, values: Ints, most: int, code_count: int) -> Ints:
        """Return [rows, most]: the target values that go most with any word of each row; 0 pads."""
        return self._counts.likeliest(self._groups(values), most, code_count)

    def log_lift(self, domain: Domain, prior: Floats) -> Floats:
        """Return each candidate's lift by Naive Bayes over the words of its row, without the row itself."""
        owner = domain.owner
        candidates = domain.candidates
        groups = self._groups(domain.values)
        original = domain.values[:, self._target]
        counted = (groups >= 0) & (original > 0)[:, None]
        is_the_cell = counted[owner] * (candidates == original[owner])[:, None]
        support = self._counts.of(groups, candidates, owner) - is_the_cell
        totals = np.maximum(self._counts.totals(groups) - counted, 0)
        lift = (np.maximum(support, 0) / prior[:, None] + SMOOTHING) / (totals + SMOOTHING)[owner]
        unknown = np.log(SMOOTHING / (totals + SMOOTHING)).mean(axis=1)[owner]
        return np.asarray(np.where(candidates > 0, np.log(lift).sum(axis=1), unknown))
