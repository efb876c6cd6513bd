"""A column's clusters as a table of words, and what the column shows about each word."""

from functools import cached_property

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, paired, scramble
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize
from ihc_dagster.engine.spellings.pairs.words import ValueWords

SAMPLED_USES = 24
"""Of the clusters that hold a word, only so many of the most frequent are read."""


def _count_in_sorted(sorted_keys: Ints, keys: Ints) -> Ints:
    """Count how often each key stands in a sorted array."""
    return np.searchsorted(sorted_keys, keys, "right") - np.searchsorted(sorted_keys, keys)


@kernel
def _first_uses(table: Ints, words: Ints, word_count: int) -> Ints:
    """Return the result of `ClusterWords.clusters_with`, from one pass over the table."""
    ranks = np.full((len(words), SAMPLED_USES), -1, np.int64)
    found = np.zeros(len(words), np.int64)
    position_of = np.full(word_count, -1, np.int32)  # Of equal words, the last is filled in.
    for position, word in enumerate(words):
        position_of[word] = position
    for rank in range(len(table)):
        for column in range(table.shape[1]):
            position = position_of[table[rank, column]]
            if table[rank, column] and position >= 0 and found[position] < SAMPLED_USES:
                ranks[position, found[position]] = rank
                found[position] += 1
    for position, word in enumerate(words):
        for use in range(SAMPLED_USES):
            ranks[position, use] = ranks[position_of[word], use]
    return ranks


class ClusterWords:
    """The words of each cluster's most frequent value. A cluster's row in these arrays is its rank.

    A cluster's *key* is the sum of its words' hashes, so it ignores their order. The key of the same cluster
    with one word more, less or exchanged takes one addition, and a search among the keys then tells whether
    the column has that cluster too.

    Args:
        leaders: By rank: the code of the cluster's most frequent value. Frequent clusters come first.
        rows: By rank: the rows of all its values.
        value_counts: By rank: how many values it has.
    """

    def __init__(self, words: ValueWords, leaders: Ints, rows: Ints, value_counts: Ints) -> None:
        self.words = words
        self.leaders = leaders
        self.rows = rows
        self.value_counts = value_counts
        self.table, self.marks = words.padded(leaders)  # Each is [clusters, words], padded with 0.
        self.hashes = np.append(0, words.vocabulary.texts.hashes[1:])
        """By word. The padding has 0, so it adds nothing to a key."""
        self.keys = self.hashes[self.table].sum(axis=1)
        self.uses = self._count_by_word(self.table)
        """By word: how often it stands in the table, which is about the clusters that hold it."""
        # The code points of word w are letters[word_starts[w] : word_starts[w + 1]].
        self.letters, self.word_starts = words.vocabulary.texts.points(np.arange(len(self.hashes)))

    def __len__(self) -> int:
        return len(self.leaders)

    def _count_by_word(self, words: Ints, weights: Ints | None = None) -> Ints:
        counts = np.bincount(words.ravel(), weights, len(self.hashes)).astype(np.int64)
        counts[0] = 0  # The padding.
        return counts

    @cached_property
    def word_rows(self) -> Ints:
        """By word: the rows of the clusters that hold it."""
        return self._count_by_word(self.table, np.repeat(self.rows, self.table.shape[1]))

    @cached_property
    def uses_as_first(self) -> Ints:
        """By word: the clusters that begin with it."""
        return self._count_by_word(self.table[:, 0])

    @cached_property
    def uses_as_last(self) -> Ints:
        """By word: the clusters that end with it."""
        last_positions = np.count_nonzero(self.table, axis=1) - 1
        return self._count_by_word(self.table[np.arange(len(self)), last_positions])

    @cached_property
    def idf(self) -> Floats:
        """By word: its inverse document frequency, which is higher for a word that few clusters hold."""
        return np.asarray(np.log1p(len(self) / np.maximum(self.uses, 1)) * (self.uses > 0))

    @cached_property
    def truncation_share(self) -> Floats:
        """By rank: 0, or for a cluster about as long as the longest, the share of others that are too.

        Many values of the greatest length suggest a field that cuts its texts off.
        """
        lengths = self.words.value_lengths.view[self.leaders]
        is_longest = lengths >= lengths.max() - 1
        return np.asarray(is_longest * (is_longest.sum() - 1) / len(self))

    @cached_property
    def _sorted_keys(self) -> Ints:
        return np.sort(self.keys)

    def count_with_key(self, keys: Ints) -> Ints:
        """Count the clusters that have exactly the words of each key, in any order."""
        return _count_in_sorted(self._sorted_keys, keys)

    @property
    def share_with_shared_key(self) -> float:
        """The share of the clusters whose key another one has too."""
        return float((self.count_with_key(self._sorted_keys) > 1).mean())

    @cached_property
    def _keys_less_one_word(self) -> Ints:
        return np.sort((self.keys[:, None] - self.hashes[self.table])[self.table > 0])

    def count_with_one_word_more(self, keys: Ints) -> Ints:
        """Count the clusters that have the words of each key, and one more."""
        return _count_in_sorted(self._keys_less_one_word, keys)

    def _bigram_hashes(self, first: Ints, second: Ints) -> Ints:
        return np.asarray(scramble(self.hashes[first]).astype(np.int64) + self.hashes[second])

    @cached_property
    def _sorted_bigrams(self) -> Ints:
        return np.sort(self._bigram_hashes(self.table[:, :-1], self.table[:, 1:])[self.table[:, 1:] > 0])

    def count_bigrams(self, first: Ints, second: Ints) -> Ints:
        """Count the clusters in which each second word directly follows the first."""
        return _count_in_sorted(self._sorted_bigrams, self._bigram_hashes(first, second))

    def clusters_with(self, words: Ints) -> Ints:
        """Return the first ranks that hold each word, as [words, `SAMPLED_USES`] padded with -1."""
        return _first_uses(self.table, words.astype(np.int64), len(self.hashes))

    def count_minimal_pairs(self, words: Ints, replacements: Ints) -> tuple[Ints, Ints]:
        """Count the clusters with each word that the column also has with the replacement in its place.

        The replacement 0 drops the word. Also return how many clusters were tried for each word.
        """
        firsts, positions = factorize(paired(words, replacements))  # Many pairs differ in the same words.
        words, replacements = words[firsts], replacements[firsts]
        ranks = self.clusters_with(words)
        changed_keys = self.keys[ranks] + (self.hashes[replacements] - self.hashes[words])[:, None]
        tried = ranks >= 0
        exists = np.zeros(ranks.shape, bool)
        exists[tried] = self.count_with_key(changed_keys[tried]) > 0
        return exists.sum(axis=1)[positions], tried.sum(axis=1)[positions]
