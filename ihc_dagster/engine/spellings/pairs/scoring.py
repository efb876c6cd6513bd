"""Scoring pairs of clusters: align them, drop the hopeless ones, and give the others' facts to the judge."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.spellings.pairs import judge, kinds
from ihc_dagster.engine.spellings.pairs.alignment import EQUAL, LEFT_OVER, NO_WORD, AlignedPairs, align
from ihc_dagster.engine.spellings.pairs.blocking import index_clusters
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.facts import collect_facts
from ihc_dagster.engine.spellings.pairs.facts.column import column_facts, sampled_ranks
from ihc_dagster.engine.spellings.pairs.facts.inputs import matched_share
from ihc_dagster.engine.spellings.pairs.facts.rows import RowFacts

PAIRS_PER_CHUNK = 8000
"""So many pairs are scored at once, which bounds the memory for their facts."""
MIN_MATCHED_SHARE = 0.55
"""Where each value has a word that the other lacks, one of the two must be matched for more than this."""
PairJudge = Callable[[ClusterWords, AlignedPairs, dict[str, Floats]], Floats]
"""Returns each pair's probability of a match. Training passes one that records the facts instead."""


def shipped_judge(_clusters: ClusterWords, _pairs: AlignedPairs, facts: dict[str, Floats]) -> Floats:
    """Judge pairs by the trees that ship with the package, which read only the facts."""
    return judge.shipped()(facts)


def _have_different_numbers(clusters: ClusterWords, pairs: AlignedPairs, word_kinds: Ints) -> Mask:
    """Tell which pairs have different numerals, or the same in another order. They are never a match."""
    is_numeral = word_kinds == kinds.NUMERAL
    unmatched_numerals = (is_numeral & (pairs.relations == LEFT_OVER)).any(axis=2).all(axis=1)
    is_roman = clusters.words.vocabulary.derive_for("Roman numeral", bool, kinds.is_roman, pairs.words)
    unequal_romans = np.all(np.any(is_roman & (pairs.relations > EQUAL), axis=2), axis=1)
    return np.asarray(unmatched_numerals | unequal_romans | pairs.are_reordered(is_numeral[:, 0]))


def _are_worth_scoring(clusters: ClusterWords, pairs: AlignedPairs) -> Mask:
    """Tell which pairs could be a match. This screen is far cheaper than the facts."""
    word_kinds = clusters.words.kinds[pairs.words]
    is_left_over = pairs.relations == LEFT_OVER
    is_telling = (word_kinds != kinds.FILLER) & (word_kinds != kinds.LEGAL) & (pairs.relations != NO_WORD)
    share_a_telling_word = (is_telling & ~is_left_over).any(axis=(1, 2))
    # The keyers have decided already about the same words in the same order.
    have_same_words = (pairs.words[:, 0] == pairs.words[:, 1]).all(axis=1)
    both_have_more = (is_left_over & is_telling & (word_kinds != kinds.STREET)).any(axis=2).all(axis=1)
    too_far_apart = both_have_more & (matched_share(clusters, pairs).max(axis=1) <= MIN_MATCHED_SHARE)
    hopeless = have_same_words | too_far_apart | _have_different_numbers(clusters, pairs, word_kinds)
    return np.asarray(share_a_telling_word & ~hopeless)


class PairScorer:
    """Finds the candidate pairs among one column's clusters, and scores pairs.

    Args:
        are_permitted: Tells which pairs the caller allows to be a match. By default, all.
    """

    def __init__(
        self,
        clusters: ClusterWords,
        row_facts: RowFacts,
        judge: PairJudge,
        are_permitted: Callable[[AlignedPairs], Mask] | None = None,
    ) -> None:
        self.clusters = clusters
        self._row_facts = row_facts
        self._judge = judge
        self._are_permitted = are_permitted
        self._sample_pairs: tuple[Ints, Ints] | None = None
        """The candidate pairs of a sample of clusters, which the column's facts are measured on."""

    def candidate_pairs(self, ranks: Ints, eligible: Mask) -> tuple[Ints, Ints]:
        """Pair each of these clusters with the eligible ones that are most like it."""
        index = index_clusters(self.clusters, eligible)
        if self._sample_pairs is None and eligible.all():
            # The column's facts need the same index, which is too slow to build twice.
            self._sample_pairs = index.candidate_pairs(sampled_ranks(self.clusters))
        return index.candidate_pairs(ranks)

    @cached_property
    def _column_facts(self) -> dict[str, float]:
        if self._sample_pairs is None:
            index = index_clusters(self.clusters, np.ones(len(self.clusters), bool))
            self._sample_pairs = index.candidate_pairs(sampled_ranks(self.clusters))
        return column_facts(self.clusters, np.column_stack(self._sample_pairs))

    def score(self, ranks: Ints, words: Ints | None = None) -> Floats:
        """Return the probability that each pair is a match. The arguments are those of `align`."""
        probabilities = np.zeros(len(ranks))
        for start in range(0, len(ranks), PAIRS_PER_CHUNK):
            chunk = slice(start, start + PAIRS_PER_CHUNK)
            pairs = align(self.clusters, ranks[chunk], None if words is None else words[chunk])
            is_scored = _are_worth_scoring(self.clusters, pairs)
            if self._are_permitted:
                is_scored &= self._are_permitted(pairs)
            scored = np.flatnonzero(is_scored)
            if len(scored):
                pairs = pairs.take(scored)
                facts = collect_facts(self.clusters, pairs, self._row_facts, self._column_facts)
                probabilities[start + scored] = self._judge(self.clusters, pairs, facts)
        return probabilities
