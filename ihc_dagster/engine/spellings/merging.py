"""Clustering a column's values or items, and proposing an entry for each variant."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.clustering import Clustering, MergeReason
from ihc_dagster.engine.spellings.column import ColumnValues, DistinctValues
from ihc_dagster.engine.spellings.cooccurrence import Cooccurrence
from ihc_dagster.engine.spellings.forms import FormChooser
from ihc_dagster.engine.spellings.keyers import KEYERS, spacing
from ihc_dagster.engine.spellings.keyers.keyer import Cluster
from ihc_dagster.engine.spellings.knowledge import PrescribedForm, UserKnowledge
from ihc_dagster.engine.spellings.matching import PairMatcher
from ihc_dagster.engine.spellings.notations.dates import DateNotation
from ihc_dagster.engine.spellings.notations.detection import detect_notation
from ihc_dagster.engine.spellings.pairs.facts.rows import no_row_facts
from ihc_dagster.engine.spellings.pairs.scoring import PairJudge
from ihc_dagster.engine.spellings.proposals import MAX_CONFIDENCE, Proposals
from ihc_dagster.engine.statistics.roles import NAME_UNIQUENESS
from ihc_dagster.engine.text.folding import trim_text

_NO_MERGE = MergeReason("spelling", "", 1)
"""The reason of a value that is only tidied or reformatted."""


class _SuggestedForm(NamedTuple):
    cluster: Cluster
    form: str
    reason: MergeReason


class VariantMerger:
    """Merges values by key and then by the pair judge, and gives each cluster its form.

    Args:
        prescribed: By code: the forms that follow from what users said.
        mergeable: By code: whether some row holds the value, and it is not a placeholder.
        full_pass: Judge all values, and not only the new ones.
    """

    def __init__(
        self,
        values: DistinctValues,
        knowledge: UserKnowledge,
        prescribed: Mapping[int, PrescribedForm],
        mergeable: Mask,
        *,
        full_pass: bool,
    ) -> None:
        texts = values.texts
        self._values = values
        self._knowledge = knowledge
        self._prescribed = prescribed
        self._in_scope = values.present if full_pass else values.new

        sample = list(compress(values.frequent, mergeable[values.frequent_codes]))
        self._notation = None if knowledge.typed_rule else detect_notation(values, sample)

        self._user_forms: dict[int, str] = {}
        """By code: its prescribed form, or the value itself if a rule lists it."""
        if knowledge.listed_values:
            for code in values.present.tolist():
                if texts[code] in knowledge.listed_values:
                    self._user_forms[code] = texts[code]
        self._mergeable = mergeable.copy()
        for code, prescription in prescribed.items():
            self._user_forms[code] = prescription.form
            if knowledge.must_stay_alone(texts[code]) or not prescription.form:
                self._mergeable[code] = False

        self._cooccurrence = (
            Cooccurrence(values, self._notation) if isinstance(values, ColumnValues) else None
        )
        new_codes = None if full_pass else values.new
        self._clustering = Clustering(
            values, self._cooccurrence, self._mergeable, new_codes, self._user_forms
        )
        self._form_chooser = FormChooser(
            values, self._notation, knowledge.allows, ignore_previous_forms=knowledge.ignore_previous_forms
        )
        self._forms_by_leader: dict[int, str] = {}

    def propose(self, judge: PairJudge, *, defer_typos: bool = False) -> Proposals:
        """Cluster the values, and return the entries of those whose cluster or form may have changed.

        Args:
            defer_typos: Leave the typos of far more frequent values to the cell judge, which reads each row.
        """
        clustering = self._clustering
        clustering.merge_by_keys(self._notation)
        matcher = self._build_matcher(judge, defer_typos)
        if matcher:
            matcher.merge_clusters()

        clusters = [*clustering.changed_clusters(), *map(clustering.cluster_of, self._untidy_codes())]
        proposals: Proposals = {}
        for cluster in {cluster.leader: cluster for cluster in clusters}.values():
            proposals |= self._entries_of(cluster, self._form_of(cluster))

        suggestions = self._suggested_merges()
        corrections = matcher.correct_words(proposals, self._form_of) if matcher else []
        for cluster, form, reason, is_sure in corrections:
            has_user_form = not self._user_forms.keys().isdisjoint(cluster.codes)
            if has_user_form or not self._knowledge.allows(form):
                continue
            if is_sure:
                proposals |= self._entries_of(cluster, form, reason)
            else:
                suggestions.append(_SuggestedForm(cluster, form, reason))
        # The likeliest comes last, and so overrides a cluster's other suggestions.
        for suggestion in sorted(suggestions, key=lambda suggestion: suggestion.reason.probability):
            self._add_suggestion(proposals, suggestion)
        return proposals

    def _build_matcher(self, judge: PairJudge, defer_typos: bool) -> PairMatcher | None:
        """Return None where the pair judge has nothing to do: for dates, typed rules or no new cluster."""
        if isinstance(self._notation, DateNotation) or self._knowledge.typed_rule:
            return None
        matcher = PairMatcher(
            self._values,
            self._clustering,
            self._notation,
            self._cooccurrence.row_facts if self._cooccurrence else no_row_facts,
            judge,
            ignore_previous_forms=self._knowledge.ignore_previous_forms,
            defer_typos=defer_typos,
        )
        return matcher if matcher.has_work else None

    def _suggested_merges(self) -> list[_SuggestedForm]:
        """List the clustering's suggestions, without those that a later merge has fulfilled."""
        suggestions = []
        for code, (target_code, reason) in self._clustering.suggestions.items():
            cluster = self._clustering.cluster_of(code)
            target = self._clustering.cluster_of(target_code)
            if cluster is not target:
                suggestions.append(_SuggestedForm(cluster, self._form_of(target), reason))
        return suggestions

    def _add_suggestion(self, proposals: Proposals, suggestion: _SuggestedForm) -> None:
        """Put a suggestion on the value that is the cluster's form, or else on its most frequent value."""
        cluster, form, reason = suggestion
        for code in cluster.codes:
            entry = proposals.get(code)
            if entry is None or entry.form is None:
                text = self._values.texts[code]
                confidence = round(reason.probability, 6)
                proposals[code] = Spelling(text, None, reason.kind, reason.text, confidence, form)
                return
        leader_entry = proposals[cluster.leader]
        assert leader_entry is not None
        proposals[cluster.leader] = replace(
            leader_entry,
            suggestion=form,
            suggestion_reason=reason.text,
            suggestion_confidence=round(reason.probability, 6),
        )

    @cached_property
    def _are_categories(self) -> bool:
        return self._values.uniqueness <= NAME_UNIQUENESS

    def _untidy_codes(self) -> list[int]:
        """List the values that have a better form even as a cluster of one, by trimming or reformatting."""
        values = self._values
        codes = self._in_scope[self._mergeable[self._in_scope]]
        is_untidy = np.zeros(len(codes), bool)
        if self._are_categories:
            needs_trimming = values.vocabulary.derive(
                "untidy", bool, lambda texts: [trim_text(text) != text for text in texts]
            )
            is_untidy |= needs_trimming[codes]
        if self._notation:
            reformat = self._form_chooser.in_usual_format
            is_untidy |= np.array([reformat(text) != text for text in values.texts.take(codes)], bool)
        return list(codes[is_untidy].tolist())

    def _form_of(self, cluster: Cluster) -> str:
        if cluster.leader not in self._forms_by_leader:
            self._forms_by_leader[cluster.leader] = self._choose_form(cluster)
        return self._forms_by_leader[cluster.leader]

    def _choose_form(self, cluster: Cluster) -> str:
        """Prefer a prescribed form, then a value that a rule lists, then the best of the spellings."""
        for preferred in (self._prescribed, self._user_forms):
            for code in cluster.codes:
                if code in preferred:
                    return self._user_forms[code]
        if len(cluster.codes) > 1:
            return self._form_chooser.choose(cluster)
        text = trim_text(cluster.text) if self._are_categories else cluster.text
        if not text or not self._knowledge.allows(text):
            text = cluster.text
        return self._form_chooser.in_usual_format(text)

    def _entries_of(self, cluster: Cluster, form: str, correction: MergeReason | None = None) -> Proposals:
        """Propose a form for a cluster's values. `correction` is the reason if a word was corrected."""
        reasons = self._clustering.reasons
        # The value that the others were merged into has no reason of its own, yet may not be the form.
        least_sure = min(
            (reasons[code] for code in cluster.codes if code in reasons),
            key=lambda reason: reason.probability,
            default=_NO_MERGE,
        )
        proposals: Proposals = {}
        for code in cluster.codes:
            previous = self._reusable_entry(code)
            text = previous.value if previous else self._values.texts[code]
            if text == form:
                proposals[code] = None
            elif previous and previous.form == form:
                has_suggestion = previous.suggestion is not None
                proposals[code] = replace(previous, suggestion=None) if has_suggestion else previous
            else:
                reason = correction or reasons.get(code, least_sure)
                kind, explanation = self._difference_by_key(text, form) or (reason.kind, reason.text)
                confidence = round(min(reason.probability, MAX_CONFIDENCE), 6)
                proposals[code] = Spelling(text, form, kind, explanation, confidence)
        return proposals

    def _reusable_entry(self, code: int) -> Spelling | None:
        """Return a value's entry so far, if it may keep its reason and confidence while its form stays."""
        entry = self._values.spelling_map.entries.get(code)
        if entry is None or entry.kind == "decision" or self._knowledge.ignore_previous_forms:
            return None
        return entry

    def _difference_by_key(self, text: str, form: str) -> tuple[str, str] | None:
        """Return the kind and the reason of a change that leaves the words or the meaning as they are."""
        notation = self._notation
        keyers = (*KEYERS, notation.keyer) if notation else KEYERS
        for keyer in keyers:
            key = keyer.key(text)
            if key is not None and key == keyer.key(form):
                if notation and notation.key(text) is not None and keyer is not spacing.KEYER:
                    return notation.kind, keyer.reason
                return keyer.kind, keyer.reason
        if trim_text(text) == form:  # A text that is too long to have a key.
            return spacing.KEYER.kind, spacing.KEYER.reason
        return None
