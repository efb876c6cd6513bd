"""One column's values, as the spellings level sees them."""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TypeVar

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, most_frequent
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.spelling_map import SpellingMap
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.pairs.words import Words
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS, FEWEST_ROWS, IDENTIFIER_UNIQUENESS
from ihc_dagster.engine.text import dates

SAMPLE = 300
_WORDY = re.compile(r"[^\W\d_]{2,}\S*\s+\S|\S\s+[^\W\d_]{2,}")
Trait = TypeVar("Trait", bound=Hashable)


def _is_proper_name(text: str) -> bool:
    return text.istitle() and text.strip().replace("-", "").isalpha()


class Values:
    """The distinct values of a column, or of the items in its cells. Arrays are by code.

    Args:
        counts: The rows in which each was typed.
        earlier: Those before the latest batch.
        standing: The forms that they have been given so far.
        words: Its index of words, which may lag behind.
    """

    def __init__(
        self, vocabulary: Vocabulary, counts: Ints, earlier: Ints, standing: SpellingMap, words: Words
    ) -> None:
        self.vocabulary, self.texts = vocabulary, vocabulary.texts
        self.counts, self.earlier, self.standing, self._words = counts, earlier, standing, words

    @cached_property
    def words(self) -> Words:
        self._words.follow(self.texts)
        return self._words

    @cached_property
    def uniqueness(self) -> float:
        return len(self.present) / max(int(self.counts.sum()), FEWEST_ROWS / IDENTIFIER_UNIQUENESS)

    @cached_property
    def are_identifiers(self) -> bool:
        """They hardly repeat and are no names, so one that looks like another still is another."""
        if self.uniqueness <= IDENTIFIER_UNIQUENESS:
            return False
        texts, repeats = self.texts.take(self.present[:200]), self.uniqueness <= EVIDENCE_UNIQUENESS
        names = (
            _WORDY.search(text)
            or _is_proper_name(text)
            or dates.readings(text)
            or (repeats and text.strip().isalpha())
            for text in texts
        )
        return 2 * sum(map(bool, names)) < len(texts)

    @cached_property
    def present(self) -> Ints:
        return np.flatnonzero(self.counts)

    @cached_property
    def new(self) -> Ints:
        return np.asarray(self.present[self.earlier[self.present] == 0])

    @cached_property
    def forms(self) -> Ints:
        return self.standing.forms(len(self.texts))

    @cached_property
    def common(self) -> list[tuple[str, int]]:
        """The most frequent values, with their rows."""
        return self._commonest(self.counts)

    def _commonest(self, counts: Ints) -> list[tuple[str, int]]:
        codes = most_frequent(counts, SAMPLE)
        return list(zip(self.texts.take(codes), counts[codes].tolist(), strict=True))

    @cached_property
    def precedent(self) -> list[tuple[str, int]]:
        """The same for the forms that earlier batches were given, so that what is usual does not flip."""
        if self.earlier.sum() < priors.SETTLED_ROWS:
            return self.common
        return self._commonest(np.bincount(self.forms, self.earlier).astype(np.int64))

    def usual(self, trait: Callable[[str], Trait | None], power: float = 1) -> Trait | None:
        """The trait of most rows, or with a lower power, of most values."""
        for values in (self.precedent, self.common):
            tally = Counter[Trait]()
            for text, rows in values:
                if (found := trait(text)) is not None:
                    tally[found] += rows**power
            if tally:
                return tally.most_common(1)[0][0]
        return None


class Column(Values):
    def __init__(self, state: State, place: int) -> None:
        self.state, self.place, self.name = state, place, state.columns[place]
        counts = state.raw_frequencies(place).copy()
        counts[MISSING] = 0
        in_batch = np.bincount(state.raw.cells[state.batch_start :, place], minlength=len(counts))
        words = state.cached(("words", place), 0, Words, lasting=True)
        earlier = np.maximum(counts - in_batch, 0)
        super().__init__(state.vocabularies[place], counts, earlier, state.spellings[place], words)
