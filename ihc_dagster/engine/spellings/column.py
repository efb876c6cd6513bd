"""The distinct values of one column with their counts, which are the input of the spellings stage."""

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
from ihc_dagster.engine.spellings.pairs.words import ValueWords
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS, FEWEST_ROWS, IDENTIFIER_UNIQUENESS
from ihc_dagster.engine.text import dates

FREQUENT_VALUES = 300
"""A column's habits are read from so many of its most frequent values."""
IDENTIFIER_SAMPLE = 200
"""So many values are read to tell identifiers from names."""
_SEVERAL_WORDS = re.compile(r"[^\W\d_]{2,}\S*\s+\S|\S\s+[^\W\d_]{2,}")
Trait = TypeVar("Trait", bound=Hashable)
TextCounts = list[tuple[str, int]]
"""Texts, each with its number of rows."""


def weighted_share(values: TextCounts, belongs: Callable[[str], object]) -> float:
    """Return the share of these values that pass a test.

    It is the lesser of two shares: that of the rows, and that of the values weighted by the root of their
    rows. So neither one frequent value nor many rare ones can carry a column alone.

    >>> weighted_share([("1", 81), ("a", 1)], str.isdigit)
    0.9
    """
    passing = [rows for text, rows in values if belongs(text)]

    def share(power: float) -> float:
        total = sum(float(rows**power) for _, rows in values)
        return sum(float(rows**power) for rows in passing) / max(total, 1)

    return min(share(1), share(0.5))


def _is_proper_name(text: str) -> bool:
    return text.istitle() and text.strip().replace("-", "").isalpha()


class DistinctValues:
    """The distinct values of a column, or of the items in its cells. Arrays are by code.

    Args:
        counts: The rows that hold each value in the raw table.
        earlier_counts: The same before the latest batch.
        spelling_map: The forms that the values were given so far.
        words: The cached words of the values, which may lag behind the vocabulary.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        counts: Ints,
        earlier_counts: Ints,
        spelling_map: SpellingMap,
        words: ValueWords,
    ) -> None:
        self.vocabulary = vocabulary
        self.texts = vocabulary.texts
        self.counts = counts
        self.earlier_counts = earlier_counts
        self.spelling_map = spelling_map
        self._words = words

    @cached_property
    def words(self) -> ValueWords:
        """The words of every value. New values are split only when this is first asked for."""
        self._words.catch_up(self.texts)
        return self._words

    @cached_property
    def uniqueness(self) -> float:
        """Distinct values per row. A short column counts as longer, since it has had no time to repeat."""
        return len(self.present) / max(int(self.counts.sum()), FEWEST_ROWS / IDENTIFIER_UNIQUENESS)

    @cached_property
    def are_identifiers(self) -> bool:
        """Whether the values hardly repeat and are not names. Two identifiers that look alike are two."""
        if self.uniqueness <= IDENTIFIER_UNIQUENESS:
            return False
        some_repeat = self.uniqueness <= EVIDENCE_UNIQUENESS

        def is_name_or_date(text: str) -> bool:
            if _SEVERAL_WORDS.search(text) or _is_proper_name(text) or dates.readings(text):
                return True
            return some_repeat and text.strip().isalpha()

        sample = self.texts.take(self.present[:IDENTIFIER_SAMPLE])
        return 2 * sum(map(is_name_or_date, sample)) < len(sample)

    @cached_property
    def present(self) -> Ints:
        """The codes that some row holds."""
        return np.flatnonzero(self.counts)

    @cached_property
    def new(self) -> Ints:
        """The codes that only rows of the latest batch hold."""
        return np.asarray(self.present[self.earlier_counts[self.present] == 0])

    @cached_property
    def previous_forms(self) -> Ints:
        """By code: the code of the form that the value was given so far."""
        return self.spelling_map.forms(len(self.texts))

    @cached_property
    def frequent_codes(self) -> Ints:
        return most_frequent(self.counts, FREQUENT_VALUES)

    @cached_property
    def frequent(self) -> TextCounts:
        """The values of `frequent_codes`, with their rows."""
        return self._most_frequent(self.counts)

    @cached_property
    def frequent_forms(self) -> TextCounts:
        """The most frequent forms of earlier batches, or `frequent` if there are too few earlier rows.

        Habits are read from these first, so that they do not flip from batch to batch.
        """
        if self.earlier_counts.sum() < priors.SETTLED_ROWS:
            return self.frequent
        return self._most_frequent(np.bincount(self.previous_forms, self.earlier_counts).astype(np.int64))

    def _most_frequent(self, counts: Ints) -> TextCounts:
        codes = most_frequent(counts, FREQUENT_VALUES)
        return list(zip(self.texts.take(codes), counts[codes].tolist(), strict=True))

    def usual_trait(self, trait_of: Callable[[str], Trait | None], power: float = 1) -> Trait | None:
        """Return the trait, such as the case or the date format, that most rows have.

        Args:
            trait_of: Returns None for a text that does not show the trait.
            power: Each value votes with its rows to this power. Near 0, all values count the same.
        """
        for values in (self.frequent_forms, self.frequent):
            votes = Counter[Trait]()
            for text, rows in values:
                trait = trait_of(text)
                if trait is not None:
                    votes[trait] += rows**power
            if votes:
                return votes.most_common(1)[0][0]
        return None


class ColumnValues(DistinctValues):
    """The distinct values of a whole column. Unlike items, they can be traced to the table's rows."""

    def __init__(self, state: State, index: int) -> None:
        self.state = state
        self.index = index
        self.name = state.columns[index]
        counts = state.raw_frequencies(index).copy()
        counts[MISSING] = 0
        batch_counts = np.bincount(state.raw.cells[state.batch_start :, index], minlength=len(counts))
        earlier_counts = np.maximum(counts - batch_counts, 0)
        words = state.cached(("words", index), 0, ValueWords, persistent=True)
        super().__init__(
            state.vocabularies[index], counts, earlier_counts, state.spellings[index].as_precedent(), words
        )
