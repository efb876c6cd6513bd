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
VARIETY = 4.0
MOST_COLUMNS = 2


def _words(texts: list[str]) -> list[list[int]]:
    """Each text's last words as positive 31-bit hashes, padded with zeros."""
    found = (list(dict.fromkeys(WORD.findall(text.casefold())))[-WORDS_PER_VALUE:] for text in texts)
    hashes = ([zlib.crc32(word.encode()) >> 1 for word in words] for words in found)
    return [row + [0] * (WORDS_PER_VALUE - len(row)) for row in hashes]


def wordy_columns(state: State, columns: list[int]) -> tuple[int, ...]:
    """Those of the columns whose values hold the most words, if they hold more than one."""
    sample = {column: state.vocabularies[column].texts[1:200] for column in columns}
    words = {c: sum(len(WORD.findall(text)) for text in texts) / len(texts) for c, texts in sample.items()}
    return tuple(sorted((c for c in columns if words[c] > 1.2), key=lambda c: -words[c])[:MOST_COLUMNS])


class WordCounts:
    """How often each value of the target occurs with each word of one column."""

    def __init__(self, state: State, target: int, column: int) -> None:
        self._vocabulary, self._target, self._column = state.vocabularies[column], target, column
        build = partial(Counts, 1, [(0,)], state.first_row, entropies=False)
        self._counts = state.cached(("words", target, column), 0, build, lasting=True)
        self._counts.follow(state.counted, view=lambda _, values: self._pairs(values))

    def _pairs(self, values: Ints) -> Ints:
        """[rows x words, 2]: each word with its row's target value. A row without a value counts nowhere."""
        packed = self._vocabulary.derive("words", np.int32, _words, WORDS_PER_VALUE)
        words = packed[np.maximum(values[:, self._column], 0)].ravel()
        target = np.repeat(values[:, self._target], WORDS_PER_VALUE)
        return np.column_stack((words, np.where(target > 0, target, -1))).astype(np.int32)

    def _groups(self, values: Ints) -> Ints:
        return self._counts.groups(self._pairs(values)).reshape(len(values), WORDS_PER_VALUE)

    def likeliest(self, values: Ints, most: int, codes: int) -> Ints:
        return self._counts.likeliest(self._groups(values), most, codes)

    def log_lift(self, domain: Domain, prior: Floats) -> Floats:
        """Naive Bayes over the words of each candidate's row, without the row itself."""
        owner, candidates = domain.owner, domain.candidates
        groups, own = self._groups(domain.values), domain.values[:, self._target]
        counted = (groups >= 0) & (own > 0)[:, None]
        support = (
            self._counts.of(groups, candidates, owner) - counted[owner] * (candidates == own[owner])[:, None]
        )
        totals = np.maximum(self._counts.totals(groups) - counted, 0)
        lift = (np.maximum(support, 0) / prior[:, None] + VARIETY) / (totals + VARIETY)[owner]
        unknown = np.log(VARIETY / (totals + VARIETY)).mean(axis=1)[owner]
        return np.asarray(np.where(candidates > 0, np.log(lift).sum(axis=1), unknown))
