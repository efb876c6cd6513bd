"""The arrays that several facts of a pair are computed from."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.spellings.pairs.alignment import LEFT_OVER, NO_CLUSTER, NO_WORD, AlignedPairs
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.kinds import FILLER, LEGAL

NamedFacts = Iterator[tuple[str, ArrayLike]]
"""Each fact's name, and its value for each pair."""


def matched_share(clusters: ClusterWords, pairs: AlignedPairs) -> Floats:
    """Return the share of each side's words that have a match, weighted by their IDF, as [pairs, 2]."""
    weights = clusters.idf[pairs.words]
    return np.asarray((weights * (pairs.relations != LEFT_OVER)).sum(axis=2) / (weights.sum(axis=2) + 1e-9))


class PairFactInputs:
    """Some aligned pairs, with what their facts have in common."""

    def __init__(self, clusters: ClusterWords, pairs: AlignedPairs) -> None:
        self.clusters = clusters
        self.pairs = pairs
        self._pair_numbers = np.arange(len(pairs))

        # [pairs, 2]
        self.in_column = pairs.ranks != NO_CLUSTER
        self.word_counts = np.count_nonzero(pairs.words, axis=2)
        self.matched_share = matched_share(clusters, pairs)

        # [pairs, 2, words]
        self.kinds = clusters.words.kinds[pairs.words]
        self.is_telling = (self.kinds != FILLER) & (self.kinds != LEGAL)
        self.is_left_over = pairs.relations == LEFT_OVER
        self.is_matched = (pairs.relations != NO_WORD) & ~self.is_left_over

        # [pairs, 2]: the two words that match most loosely. They are 0 where all matches are equal words.
        on_side_0 = np.where(self.is_matched[:, 0], pairs.relations[:, 0], -1).argmax(axis=1)
        on_side_1 = self.pick(pairs.partners[:, 0], on_side_0)
        self.loosest_positions = np.column_stack((on_side_0, on_side_1))
        words = np.take_along_axis(pairs.words, self.loosest_positions[:, :, None], axis=2)[:, :, 0]
        self.loosest_words = words * (words[:, :1] != words[:, 1:])

    def pick(self, by_word: Ints, positions: Ints) -> Ints:
        """Take one element for each pair from an array of [pairs, words]."""
        return by_word[self._pair_numbers, positions]

    def rarest_position(self, words: Ints, among: Mask) -> Ints:
        """Return the position of the word with fewest uses among some of each pair's words, or 0 for none."""
        uses = np.where(among, self.clusters.uses[words], len(self.clusters) + 1)
        return np.asarray(uses.argmin(axis=1))
