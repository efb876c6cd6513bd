"""Turning the probabilities of pairs into merges and suggestions, by center clustering.

A cluster can only join a *center*: a cluster that has not joined another itself. So no chain of small
differences can grow, in which `a` is like `b` and `b` like `c`, but `a` is not like `c`.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask, distinct, paired
from ihc_dagster.engine.spellings.pairs.alignment import AlignedPairs, align
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.scoring import PairScorer

MERGE_PROBABILITY = 0.9
"""The probability that a new merge needs."""
KEEP_PROBABILITY = 0.5
"""The probability that keeps a merge of an earlier batch."""
SUGGEST_PROBABILITY = 0.1
"""The probability from which a merge is suggested."""


class ClusterLink(NamedTuple):
    """A cluster and the center that it joins, or may join. Both are ranks."""

    rank: int
    center: int
    probability: float
    is_merge: bool
    """Otherwise it is a suggestion."""


def align_links(clusters: ClusterWords, links: list[ClusterLink]) -> AlignedPairs:
    """Align each link's cluster, as side 0, with its center."""
    return align(clusters, np.array([(link.rank, link.center) for link in links], np.int64).reshape(-1, 2))


class ClusterLinker:
    """Links each cluster to at most one center.

    Args:
        movable: By rank: whether the cluster may join another.
        joinable: By rank: whether it may be a center.
        merge_threshold: Returns the probability that a cluster needs to join a center, from their ranks.
        suggest_threshold: A pair with a lower probability is ignored.
    """

    def __init__(
        self,
        scorer: PairScorer,
        movable: Mask,
        joinable: Mask,
        merge_threshold: Callable[[int, int], float],
        suggest_threshold: float = SUGGEST_PROBABILITY,
    ) -> None:
        self._scorer = scorer
        self._rows: list[int] = scorer.clusters.rows.tolist()
        self._movable = movable
        self._joinable = joinable
        self._merge_threshold = merge_threshold
        self._suggest_threshold = suggest_threshold
        self._scored_pairs = np.zeros(0, np.int64)
        self._neighbours: defaultdict[int, dict[int, float]] = defaultdict(dict)
        """By rank: the probability of each likely pair that it is in, by the other's rank."""

    def find_links(self) -> list[ClusterLink]:
        """Score the candidate pairs of the movable clusters, and return the merges and suggestions."""
        first, second = self._scorer.candidate_pairs(np.flatnonzero(self._movable), self._joinable)
        self._score_new_pairs(first, second)
        links = self._link_greedily()

        # Blocking may have missed the center of a cluster's neighbour, so those pairs are scored too.
        center_of = {link.rank: link.center for link in links if link.is_merge}
        further = [
            (center_of.get(rank, rank), center_of[other])
            for rank, neighbours in self._neighbours.items()
            for other in neighbours
            if other in center_of
        ]
        if further:
            first, second = np.array(further).T
            if self._score_new_pairs(first, second):
                links = self._link_greedily()
        return links

    def _score_new_pairs(self, first: Ints, second: Ints) -> bool:
        """Score those of these pairs that have no score yet, and tell whether there were any."""
        # The higher rank is the rarer cluster, and goes first. `paired` packs both into one number.
        packed = distinct(paired(np.maximum(first, second), np.minimum(first, second))[first != second])
        packed = np.setdiff1d(packed, self._scored_pairs, assume_unique=True)
        self._scored_pairs = np.append(self._scored_pairs, packed)
        ranks = np.column_stack((packed >> 32, packed & 0xFFFFFFFF))
        probabilities = self._scorer.score(ranks)
        is_likely = probabilities >= self._suggest_threshold
        likely_pairs = zip(ranks[is_likely].tolist(), probabilities[is_likely].tolist(), strict=True)
        for (rarer, commoner), probability in likely_pairs:
            self._neighbours[rarer][commoner] = probability
            self._neighbours[commoner][rarer] = probability
        return bool(len(packed))

    def _link_greedily(self) -> list[ClusterLink]:
        """Let each cluster in turn join one of the centers so far, or else become a center."""
        centers: set[int] = set()
        links = []
        for rank in sorted(self._neighbours, key=self._turn):
            candidates = {other: score for other, score in self._neighbours[rank].items() if other in centers}
            if candidates and self._movable[rank]:
                link = self._best_link(rank, candidates)
                links.append(link)
                if link.is_merge:
                    continue
            if self._joinable[rank]:
                centers.add(rank)
        return links

    def _turn(self, rank: int) -> tuple[bool, int, float, int]:
        """Sort the fixed clusters first, then the frequent ones, then those that attract most rows."""
        rows = self._rows
        attracted_rows = sum(
            probability * rows[other] for other, probability in self._neighbours[rank].items()
        )
        return bool(self._movable[rank]), -rows[rank], -attracted_rows, rank

    def _best_link(self, rank: int, candidates: dict[int, float]) -> ClusterLink:
        """Choose the likeliest of these centers, and decide between a merge and a suggestion.

        Each rival center lowers the probability, as far as it is not the same as the best. So `MGR` stays as
        it is beside both `Manager` and `Merger`.
        """
        odds = {center: probability / (1 - probability + 1e-9) for center, probability in candidates.items()}
        best = max(odds, key=lambda center: (odds[center], -center))
        same_as_best = self._neighbours[best]
        rival_odds = sum(
            odds[center] * (1 - same_as_best.get(center, 0)) for center in odds if center != best
        )
        probability = odds[best] / (1 + odds[best] + rival_odds)
        return ClusterLink(rank, best, probability, probability >= self._merge_threshold(rank, best))
