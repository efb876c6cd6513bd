"""Putting a column's clusters before the pair judge, and carrying out its merges and word corrections.

The `pairs` package knows a cluster by its *rank*, its position in `Clustering.ranked`.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.spellings.clustering import Clustering, MergeReason
from ihc_dagster.engine.spellings.column import ColumnValues, DistinctValues
from ihc_dagster.engine.spellings.keyers.keyer import Cluster
from ihc_dagster.engine.spellings.notations.notation import Notation
from ihc_dagster.engine.spellings.notations.numbers import NumberNotation
from ihc_dagster.engine.spellings.pairs.alignment import LEFT_OVER, NO_CLUSTER, AlignedPairs
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.differences import describe_differences, differ_only_by_typos
from ihc_dagster.engine.spellings.pairs.facts.rows import RowFacts
from ihc_dagster.engine.spellings.pairs.linking import (
    KEEP_PROBABILITY,
    MERGE_PROBABILITY,
    ClusterLinker,
    align_links,
)
from ihc_dagster.engine.spellings.pairs.scoring import PairJudge, PairScorer
from ihc_dagster.engine.spellings.pairs.word_fixes import WordFix, find_word_fixes
from ihc_dagster.engine.spellings.pairs.words import fold_word, tokenize
from ihc_dagster.engine.spellings.proposals import Proposals
from ihc_dagster.engine.spellings.rewording import find_word, replace_word
from ihc_dagster.engine.statistics.renaming import renamed

FAR_MORE_FREQUENT = 10
"""A value is far more frequent than another if it has so many times its rows."""


class CorrectedForm(NamedTuple):
    """A cluster's form with one or more words corrected."""

    cluster: Cluster
    form: str
    reason: MergeReason
    is_sure: bool
    """Otherwise it is a suggestion."""


def _notation_permits(
    notation: Notation | None, values: DistinctValues, leaders: Ints, pairs: AlignedPairs
) -> Mask:
    """Tell which pairs may be one, as far as the column's notation knows. `leaders` is by rank."""
    if isinstance(notation, NumberNotation):  # An amount keeps its unit.
        return np.asarray(~(pairs.relations == LEFT_OVER).any(axis=(1, 2)))
    if notation is None:
        return np.ones(len(pairs), bool)
    # A vocabulary knows that Niger is not Nigeria, and that neither needs correcting.
    is_known = notation.keys(values.vocabulary)[leaders[pairs.ranks]] != 0
    is_word_fix = pairs.ranks[:, 1] == NO_CLUSTER
    return np.asarray(~(is_known[:, 0] & (is_known[:, 1] | is_word_fix)))


def _replaces_whole_words(form: str, corrected: str, word: str) -> bool:
    """Tell whether a correction changes this word, as the judge has read the form, and no other.

    The judge reads `N.V.` as one word, so its verdict on the word `n` says nothing about that.
    """
    lost_words = Counter(each for each, _ in tokenize(form)) - Counter(
        each for each, _ in tokenize(corrected)
    )
    return lost_words.keys() == {word}


class PairMatcher:
    """Applies the pair judge to the clusters that merging by key has left.

    Args:
        ignore_previous_forms: A merge of an earlier batch needs as high a probability as a new one.
        defer_typos: Leave the typos of far more frequent values to the cell judge, which reads each row.
    """

    def __init__(
        self,
        values: DistinctValues,
        clustering: Clustering,
        notation: Notation | None,
        row_facts: RowFacts,
        judge: PairJudge,
        *,
        ignore_previous_forms: bool,
        defer_typos: bool,
    ) -> None:
        self._values = values
        self._clustering = clustering
        self._notation = notation
        self._row_facts = row_facts
        self._judge = judge
        self._ignore_previous_forms = ignore_previous_forms
        self._defer_typos = defer_typos
        self._ranked = clustering.ranked()
        self._movable = self._ranked.is_new.copy()
        """By rank: whether the cluster may join another, or have a word corrected."""
        self.has_work = len(self._movable) > 1 and bool(self._movable.any())

    @cached_property
    def _clusters(self) -> ClusterWords:
        ranked = self._ranked
        return ClusterWords(self._values.words, ranked.leaders, ranked.rows, ranked.value_counts)

    @cached_property
    def _scorer(self) -> PairScorer:
        # A method would refer back to this matcher, and the cycle would keep all their arrays in memory.
        are_permitted = partial(_notation_permits, self._notation, self._values, self._ranked.leaders)
        return PairScorer(self._clusters, self._row_facts, self._judge, are_permitted)

    def _cluster_at(self, rank: int) -> Cluster:
        return self._clustering.cluster_of(int(self._ranked.leaders[rank]))

    def _needed_probability(self, *, done_before: bool) -> float:
        return KEEP_PROBABILITY if done_before and not self._ignore_previous_forms else MERGE_PROBABILITY

    # Merging clusters

    def merge_clusters(self) -> None:
        """Record the judge's merges and suggestions in the clustering."""
        joinable = np.ones(len(self._movable), bool)
        links = ClusterLinker(self._scorer, self._movable, joinable, self._merge_threshold).find_links()
        if not links:
            return
        pairs = align_links(self._clusters, links)
        skipped = self._are_deferred_typos(pairs) | self._are_renamings(pairs)
        self._movable[pairs.ranks[skipped, 0]] = False  # Or a word fix would make the same change.
        differences = describe_differences(self._clusters, pairs)
        for link, difference, is_skipped in zip(links, differences, skipped, strict=True):
            if is_skipped:
                continue
            cluster = self._cluster_at(link.rank)
            center = self._cluster_at(link.center)
            if self._clustering.have_different_user_forms(cluster, center):
                continue
            reason = MergeReason(difference.kind, difference.reason, link.probability)
            if link.is_merge:
                self._clustering.merge(cluster, center, reason)
            else:
                self._clustering.suggest(cluster, center, reason)

    def _merge_threshold(self, rank: int, center: int) -> float:
        form, center_form = self._values.previous_forms[self._ranked.leaders[[rank, center]]]
        return self._needed_probability(done_before=form == center_form)

    def _are_deferred_typos(self, pairs: AlignedPairs) -> Mask:
        """Tell which pairs are left to the cell judge: a single word, and a far rarer typo of it."""
        rows = self._ranked.rows[pairs.ranks]
        is_far_rarer = rows[:, 1] >= FAR_MORE_FREQUENT * rows[:, 0]
        is_one_word = np.count_nonzero(pairs.words[:, 1], axis=1) == 1
        # The cell judge sees only forms. So it cannot recognize the typo of a word that a user has renamed.
        centers = self._ranked.leaders[pairs.ranks[:, 1]].tolist()
        is_visible = ~np.array(list(map(self._clustering.is_renamed_by_user, centers)), bool)
        is_typo = is_one_word & differ_only_by_typos(pairs) & is_far_rarer
        return np.asarray(self._defer_typos & is_typo & is_visible)

    def _are_renamings(self, pairs: AlignedPairs) -> Mask:
        """Tell which pairs look like a typo, though one spelling has taken over from the other."""
        column = self._values
        is_renaming = np.zeros(len(pairs), bool)
        if isinstance(column, ColumnValues):
            is_typo = differ_only_by_typos(pairs)
            rarer, commoner = self._ranked.leaders[pairs.ranks[is_typo]].T
            cells = column.state.raw.cells[column.state.first_row :]
            is_renaming[is_typo] = renamed(cells, column.index, column.counts, rarer, commoner)
        return is_renaming

    # Correcting words

    def correct_words(self, proposals: Proposals, form_of: Callable[[Cluster], str]) -> list[CorrectedForm]:
        """Return a better form for each cluster whose form has a doubtful word.

        Args:
            proposals: The merges of this pass. They show which words abbreviate others.
        """
        if not self._movable.any():
            return []
        merges = self._variants_and_forms(proposals)
        decided_words = set(map(fold_word, self._values.spelling_map.decided_words))
        word_texts = self._values.words.vocabulary.texts
        fixes_by_leader = defaultdict[int, list[WordFix]](list)
        for fix in find_word_fixes(self._scorer, np.flatnonzero(self._movable), merges):
            if word_texts[fix.word] not in decided_words:
                fixes_by_leader[self._cluster_at(fix.rank).leader].append(fix)

        corrections = []
        for leader, fixes in fixes_by_leader.items():
            cluster = self._clustering.cluster_of(leader)
            correction = self._apply_fixes(cluster, form_of(cluster), fixes)
            if correction:
                corrections.append(correction)
        return corrections

    def _variants_and_forms(self, proposals: Proposals) -> Ints:
        """Return the codes of each variant and its form as [variants, 2], where the form has a code."""
        values = self._values
        codes = np.arange(len(values.texts))
        # Unless all is judged anew, the merges of earlier batches still hold.
        forms = codes.copy() if self._ranked.is_new.all() else values.previous_forms.copy()
        proposed = [entry.form or "" if entry else "" for entry in proposals.values()]
        forms[list(proposals)] = values.texts.find(pa.array(proposed, pa.large_string()))
        is_variant = (forms > 0) & (forms != codes)
        return np.column_stack((codes[is_variant], forms[is_variant]))

    def _apply_fixes(self, cluster: Cluster, form: str, fixes: list[WordFix]) -> CorrectedForm | None:
        """Make all the sure fixes in a form. If the likeliest fix is not sure, only suggest that one."""
        values = self._values
        previous_form = values.texts[values.previous_forms[cluster.leader]]
        correction = None
        for fix in fixes:
            word = values.words.vocabulary.texts[fix.word]
            replacement = self._usual_spelling(fix.replacement)
            corrected = replace_word(form, word, replacement)
            if not _replaces_whole_words(form, corrected, word):
                continue
            kind = "spelling" if len(replacement) > len(word) + 1 else "typo"
            explanation = f"has a word that the column usually writes as {replacement!r}"
            reason = MergeReason(kind, explanation, fix.probability)
            was_corrected = find_word(previous_form, word) is None
            if fix.probability >= self._needed_probability(done_before=was_corrected):
                form = corrected
                correction = CorrectedForm(cluster, form, reason, is_sure=True)
            elif correction is None:
                return CorrectedForm(cluster, corrected, reason, is_sure=False)
        return correction

    def _usual_spelling(self, word: int) -> str:
        """Return a folded word with the case and accents that it has in its most frequent cluster."""
        folded = self._values.words.vocabulary.texts[word]
        rank = max(self._clusters.clusters_with(np.array([word]))[0, 0], 0)
        return find_word(self._values.texts[self._ranked.leaders[rank]], folded) or folded
