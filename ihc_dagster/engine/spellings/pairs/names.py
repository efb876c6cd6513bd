"""A column's things as rows of words, and what the column shows about each word."""

from functools import cached_property

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, scramble
from ihc_dagster.engine.spellings.pairs.words import Words

SAMPLED_USES = 24
"""So many of the things that hold a word are read, from the most frequent down."""


def _count(listed: Ints, keys: Ints) -> Ints:
    """Count how often each key stands in a sorted list."""
    return np.searchsorted(listed, keys, "right") - np.searchsorted(listed, keys)


class Names:
    """The things stand in order of their rows, the most frequent first.

    A thing's key is the sum of its words' hashes. So the key of the same thing with one word more, less or
    exchanged takes one step, and a search among the keys tells whether the column has that thing too.

    Args:
        codes: The most frequent value of each thing.
        spellings: How many values each has.
    """

    def __init__(self, words: Words, codes: Ints, rows: Ints, spellings: Ints) -> None:
        self.words, self.codes, self.rows, self.spellings = words, codes, rows, spellings
        self.table, self.marks = words.of(codes)
        self.hashes = np.append(0, words.vocabulary.texts.hashes[1:])
        self.keys = self.hashes[self.table].sum(axis=1)
        self.uses = self._by_word(self.table)
        """By word: the things that hold it."""
        self.points, self.bounds = words.vocabulary.texts.points(np.arange(len(self.hashes)))

    def __len__(self) -> int:
        return len(self.codes)

    def _by_word(self, words: Ints, weights: Ints | None = None) -> Ints:
        counts = np.bincount(words.ravel(), weights, len(self.hashes)).astype(np.int64)
        counts[0] = 0
        return counts

    @cached_property
    def word_rows(self) -> Ints:
        return self._by_word(self.table, np.repeat(self.rows, self.table.shape[1]))

    @cached_property
    def first_uses(self) -> Ints:
        return self._by_word(self.table[:, 0])

    @cached_property
    def last_uses(self) -> Ints:
        return self._by_word(self.table[np.arange(len(self)), np.count_nonzero(self.table, axis=1) - 1])

    @cached_property
    def weights(self) -> Floats:
        """By word: how much it says, which is more for a word that few things hold."""
        return np.asarray(np.log1p(len(self) / np.maximum(self.uses, 1)) * (self.uses > 0))

    @cached_property
    def cut_off(self) -> Floats:
        """By thing: the share of things that are as long as the longest, if it is one of them."""
        lengths = self.words.lengths.view[self.codes]
        longest = lengths >= lengths.max() - 1
        return np.asarray(longest * (longest.sum() - 1) / len(self))

    @cached_property
    def _sorted_keys(self) -> Ints:
        return np.sort(self.keys)

    def with_key(self, keys: Ints) -> Ints:
        return _count(self._sorted_keys, keys)

    @cached_property
    def _gaps(self) -> Ints:
        return np.sort((self.keys[:, None] - self.hashes[self.table])[self.table > 0])

    def with_one_word_more(self, keys: Ints) -> Ints:
        return _count(self._gaps, keys)

    @cached_property
    def _neighbours(self) -> Ints:
        return np.sort(self._sequence(self.table[:, :-1], self.table[:, 1:])[self.table[:, 1:] > 0])

    def _sequence(self, first: Ints, second: Ints) -> Ints:
        return np.asarray(scramble(self.hashes[first]).astype(np.int64) + self.hashes[second])

    def in_sequence(self, first: Ints, second: Ints) -> Ints:
        """Count the things in which the second word follows the first."""
        return _count(self._neighbours, self._sequence(first, second))

    @cached_property
    def _holders(self) -> Ints:
        things, places = np.nonzero(self.table)
        return things[np.argsort(self.table[things, places], kind="stable")]

    def holders(self, words: Ints) -> Ints:
        """Return some things that hold each word, as [words, `SAMPLED_USES`] padded with -1."""
        places = np.arange(SAMPLED_USES)
        at = (np.cumsum(self.uses) - self.uses)[words, None] + places
        return np.where(
            places < self.uses[words, None], self._holders[at.clip(0, len(self._holders) - 1)], -1
        )

    def twins(self, words: Ints, others: Ints) -> tuple[Ints, Ints]:
        """Count the things with each word that the column also has with the other word in its place.

        The other word may be 0. Also return how many things were tried.
        """
        holders = self.holders(words)
        keys = self.keys[holders] + (self.hashes[others] - self.hashes[words])[:, None]
        tried = holders >= 0
        found = np.zeros(holders.shape, bool)
        found[tried] = self.with_key(keys[tried]) > 0
        return found.sum(axis=1), tried.sum(axis=1)
