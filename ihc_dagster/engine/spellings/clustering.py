"""The clusters of one column's values, and the merging of clusters that have the same key.

The pair judge's merges come afterwards, from `matching.py`, and are recorded here too.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize, free_slots, slot_of
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import DistinctValues
from ihc_dagster.engine.spellings.cooccurrence import Cooccurrence
from ihc_dagster.engine.spellings.keyers import KEYERS
from ihc_dagster.engine.spellings.keyers.keyer import Cluster, KeyCollision, Keyer
from ihc_dagster.engine.spellings.notations.notation import Notation

MAX_BLOCK_SIZE = 60
"""Of the clusters that share a key, only so many of the most frequent are compared."""


class MergeReason(NamedTuple):
    """Why a value is, or may be, a variant of another."""

    kind: str
    text: str
    probability: float


class RankedClusters(NamedTuple):
    """The clusters that have words, from the most frequent down. Each array is by cluster."""

    leaders: Ints
    """The code of its most frequent value."""
    rows: Ints
    value_counts: Ints
    is_new: Mask


def _probability(odds: float) -> float:
    return odds / (1 + odds)


@kernel
def _colliding_values(keys: Ints, mergeable: Mask, roots: Ints, root_in_scope: Mask) -> Ints:
    """Find the mergeable values whose key several clusters have, at least one of which is in scope.

    Returns [values, 2]: each value's code, and a number for its key.
    """
    in_scope = [
        code for code in range(len(keys)) if mergeable[code] and keys[code] and root_in_scope[roots[code]]
    ]
    # A hash table from each key to one value of `in_scope` that has it, whose position numbers the key.
    slots = free_slots(4 * len(in_scope))
    table_keys = np.empty(len(in_scope), np.int64)
    for block, code in enumerate(in_scope):
        table_keys[block] = keys[code]
        slots[slot_of(slots, table_keys, keys[code])] = block

    has_several_clusters = np.zeros(len(in_scope), np.bool_)
    members = np.empty((len(keys), 2), np.int64)
    size = 0
    for code in range(len(keys)):
        block = slots[slot_of(slots, table_keys, keys[code])]
        if mergeable[code] and block >= 0:
            has_several_clusters[block] |= roots[code] != roots[in_scope[block]]
            members[size, 0] = code
            members[size, 1] = block
            size += 1
    return members[:size][has_several_clusters[members[:size, 1]]]


class Clustering:
    """Keeps track of which cluster each value is in, and of why it was merged.

    Args:
        cooccurrence: The evidence of the other columns. The items of lists have none.
        mergeable: By code: whether the value may be merged.
        new_codes: Start from the clusters of earlier batches, and compare only those with one of these
            values. With None, every value starts as a cluster of its own, and all are compared.
        user_forms: The form that a user gave to some codes. Values with different ones are never merged.
    """

    def __init__(
        self,
        values: DistinctValues,
        cooccurrence: Cooccurrence | None,
        mergeable: Mask,
        new_codes: Ints | None,
        user_forms: Mapping[int, str],
    ) -> None:
        self._values = values
        self._cooccurrence = cooccurrence
        self._mergeable = mergeable
        self._new_codes = new_codes
        self._user_forms = user_forms

        codes = np.arange(len(mergeable))
        self._roots = codes if new_codes is None else np.where(mergeable, values.previous_forms, codes)
        """By code: a code that all values of its cluster share."""
        self._earlier_variants = np.flatnonzero(self._roots != codes)
        self._earlier_roots = self._roots[self._earlier_variants]
        self._clusters: dict[int, Cluster] = {}
        """By root. Most values never need a `Cluster`, so each is built when it is first asked for."""

        self.reasons: dict[int, MergeReason] = {}
        """By code: the reason for its latest merge, with the probability of its least sure one."""
        self.suggestions: dict[int, tuple[int, MergeReason]] = {}
        """By a cluster's leader: the leader of the cluster that it may belong to, and why."""

    def cluster_of(self, code: int) -> Cluster:
        """Return the cluster that a value is in at present."""
        root = int(self._roots[code])
        if root not in self._clusters:
            members = self._earlier_variants[self._earlier_roots == root].tolist()
            if self._mergeable[root]:  # The root may be a form that no row holds.
                members.append(root)
            self._clusters[root] = self._build_cluster(members or [code])
        return self._clusters[root]

    def _build_cluster(self, codes: list[int]) -> Cluster:
        members = np.array(codes)
        counts = self._values.counts[members]
        codes = members[np.lexsort((members, -counts))].tolist()
        return Cluster(codes, int(counts.sum()), self._values.texts[codes[0]])

    def changed_clusters(self) -> list[Cluster]:
        """List the clusters that were merged, or have a suggestion."""
        clusters = map(self.cluster_of, [*self.reasons, *self.suggestions])
        return list({cluster.leader: cluster for cluster in clusters}.values())

    def merge(self, cluster: Cluster, target: Cluster, reason: MergeReason) -> None:
        """Move a cluster's values into the target."""
        root = int(self._roots[target.leader])
        self._roots[cluster.codes] = root
        self._clusters[root] = self._build_cluster(target.codes + cluster.codes)
        for code in cluster.codes:
            probability = min(self.reasons.get(code, reason).probability, reason.probability)
            self.reasons[code] = reason._replace(probability=probability)

    def suggest(self, cluster: Cluster, target: Cluster, reason: MergeReason) -> None:
        """Suggest merging a cluster into the target, unless it has a likelier suggestion."""
        if cluster.leader in self.suggestions:
            _, earlier_reason = self.suggestions[cluster.leader]
            if earlier_reason.probability >= reason.probability:
                return
        self.suggestions[cluster.leader] = target.leader, reason

    def is_renamed_by_user(self, code: int) -> bool:
        """Tell whether a user has given a value a form other than itself."""
        return code in self._user_forms and self._user_forms[code] != self._values.texts[code]

    def have_different_user_forms(self, first: Cluster, second: Cluster) -> bool:
        """Tell whether users have said that the two clusters mean different things."""
        if not self._user_forms:
            return False
        forms = {self._user_forms[code] for code in first.codes + second.codes if code in self._user_forms}
        return len(forms) > 1

    def merge_by_keys(self, notation: Notation | None) -> None:
        """Apply each keyer in turn, from the surest to the loosest, and then the column's notation."""
        vocabulary = self._values.vocabulary
        meanings = notation.keys(vocabulary) if notation else None
        surer_keys: list[Ints] = []
        for keyer in KEYERS:
            keys = keyer.keys(vocabulary)
            self._apply_keyer(keyer, keys, surer_keys, meanings)
            surer_keys.append(keys)
        if notation:  # It knows what the texts mean, so it may merge what the keyers kept apart.
            self._apply_keyer(notation.keyer, notation.keys(vocabulary), [], meanings)

    def _blocks(self, keys: Ints) -> Iterator[list[Cluster]]:
        """Yield each set of clusters that share a key, the most frequent cluster first."""
        root_in_scope = np.full(len(keys), self._new_codes is None)
        if self._new_codes is not None:
            root_in_scope[self._roots[self._new_codes]] = True
        codes_by_block = defaultdict(list)
        for code, block in _colliding_values(keys, self._mergeable, self._roots, root_in_scope).tolist():
            codes_by_block[block].append(code)
        for codes in codes_by_block.values():
            clusters = {cluster.leader: cluster for cluster in map(self.cluster_of, codes)}.values()
            yield sorted(clusters, key=lambda cluster: (-cluster.rows, cluster.leader))[:MAX_BLOCK_SIZE]

    def _apply_keyer(self, keyer: Keyer, keys: Ints, surer_keys: list[Ints], meanings: Ints | None) -> None:
        """Offer each cluster to the more frequent ones that have its key and were not merged themselves.

        Args:
            surer_keys: The keys of earlier keyers. A pair that one of them kept apart is not compared again.
            meanings: The notation's keys, if the column has a notation.
        """

        def were_compared(first: Cluster, second: Cluster) -> bool:
            return any(surer[first.leader] == surer[second.leader] != 0 for surer in surer_keys)

        for block in self._blocks(keys):
            unmerged = block[:1]
            for cluster in block[1:]:
                # A target may have grown since the block was listed, so it is looked up again.
                targets = [
                    self.cluster_of(other.leader) for other in unmerged if not were_compared(other, cluster)
                ]
                odds = [
                    self._odds(KeyCollision(cluster, target, block), keyer, meanings) for target in targets
                ]
                if not self._try_to_merge(cluster, targets, odds, keyer):
                    unmerged.append(cluster)

    def _odds(self, collision: KeyCollision, keyer: Keyer, meanings: Ints | None) -> float:
        """Return the odds that two clusters are one: the keyer's prior, times the evidence of their rows."""
        rare, frequent = collision.rare, collision.frequent
        if self.have_different_user_forms(rare, frequent):
            return 0
        if meanings is not None:
            first, second = meanings[rare.leader], meanings[frequent.leader]
            if first and second and first != second:
                return 0
        odds = keyer.prior_odds(collision)
        if self._cooccurrence is None or odds in (0, priors.CERTAIN):
            return odds
        return odds * self._cooccurrence.likelihood_ratio(rare, frequent)

    def _try_to_merge(
        self, cluster: Cluster, targets: list[Cluster], odds: list[float], keyer: Keyer
    ) -> bool:
        """Merge a cluster into its likeliest target, suggest that, or do nothing. Tell if it was merged."""
        if not any(odds):
            return False
        target = targets[int(np.argmax(odds))]
        # The targets compete with each other, and with staying apart, which has odds of 1.
        probability = max(odds) / (1 + sum(odds))
        reason = MergeReason(keyer.kind, keyer.reason, probability)
        previous_forms = self._values.previous_forms
        were_merged = previous_forms[cluster.leader] == previous_forms[target.leader]
        needed_odds = priors.KEEP_ODDS if were_merged else priors.MERGE_ODDS
        if probability >= _probability(needed_odds) and max(odds) > priors.KEEP_ODDS:
            self.merge(cluster, target, reason)
            return True
        if probability >= _probability(priors.SUGGEST_ODDS):
            self.suggest(cluster, target, reason)
        return False

    def ranked(self) -> RankedClusters:
        """List the clusters for the pair judge. Among equally frequent ones, the better spelled is first."""
        values = self._values
        codes = np.flatnonzero(self._mergeable)
        codes = codes[np.argsort(-values.counts[codes], kind="stable")]
        first_positions, cluster_of_value = factorize(self._roots[codes])
        leaders = codes[first_positions]
        rows = np.bincount(cluster_of_value, values.counts[codes]).astype(np.int64)
        earlier_rows = np.bincount(cluster_of_value, values.earlier_counts[codes])
        is_new = (earlier_rows == 0) | (self._new_codes is None)
        order = np.lexsort((-self._familiarity(leaders), -rows))
        order = order[values.words.count_words(leaders[order]) > 0]
        return RankedClusters(
            leaders[order], rows[order], np.bincount(cluster_of_value)[order], is_new[order]
        )

    def _familiarity(self, codes: Ints) -> Floats:
        """Sum, for each of these values, how common its words are in the language and among these values."""
        words, _ = self._values.words.padded(codes)
        commonness = self._values.words.commonness
        by_word = commonness + np.log1p(np.bincount(words.ravel(), minlength=len(commonness)))
        by_word[0] = 0  # The padding.
        return np.asarray(by_word[words].sum(axis=1))
