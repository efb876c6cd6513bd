"""The entry point of the spellings stage, which finds what changes in each column's map of forms."""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Mask
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Spelling, SpellingChanges
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.spellings.column import ColumnValues
from ihc_dagster.engine.spellings.items import ItemMerger
from ihc_dagster.engine.spellings.knowledge import PrescribedForm, UserKnowledge
from ihc_dagster.engine.spellings.merging import VariantMerger
from ihc_dagster.engine.spellings.pairs.scoring import PairJudge, shipped_judge
from ihc_dagster.engine.spellings.placeholders import find_placeholders
from ihc_dagster.engine.spellings.proposals import Proposals
from ihc_dagster.engine.spellings.references import match_to_reference
from ihc_dagster.engine.spellings.rewording import apply_decided_words
from ihc_dagster.engine.spellings.splitting import detect_syntax
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import IDENTIFIER_UNIQUENESS

FULL_PASS_GROWTH = 1.25
"""Each time the table has grown by this factor, a full pass judges every merge again. In between, only new
values are judged. A column with a new decision on one of its values gets a full pass too."""
LONG_TABLE = 50_000
LONG_TABLE_GROWTH = 2
"""The same factor for a long table, whose full passes cost much and change little."""


def respell(state: State, runner: Runner) -> SpellingChanges:
    """Return the entries that the latest batch changes in each column's `SpellingMap`."""
    growth = LONG_TABLE_GROWTH if state.spelled_rows >= LONG_TABLE else FULL_PASS_GROWTH
    has_grown = len(state) >= growth * state.spelled_rows
    only_removes_rows = len(state) == state.batch_start and not state.is_decision_turn
    full_pass = has_grown or only_removes_rows or state.inherited
    jobs = dict.fromkeys(range(len(state.columns)), (full_pass,))
    changes = {
        index: entries for index, entries in runner.map(_respell_column, state, jobs).items() if entries
    }
    reference_values = _reference_values(state, 0 if full_pass else state.batch_start)
    return SpellingChanges(changes, reference_values, len(state) if full_pass else state.spelled_rows)


def _respell_column(state: State, index: int, full_pass: bool) -> list[Spelling]:
    frozen = index in state.column_settings.keys or index in state.column_settings.protected
    if frozen and not state.spellings[index].entries:
        return []
    column = ColumnValues(state, index)
    judges_all = full_pass or state.spellings[index].has_new_decisions
    if not judges_all and not len(column.new):
        return []
    return ColumnRespeller(column, full_pass=judges_all, frozen=frozen).changes()


def _reference_values(state: State, first_row: int) -> dict[int, list[str]]:
    """Return, by column, what reference tables give for the rows from this one on.

    Repairs will need codes for these values, and this stage is the last that can add any.
    """
    texts_by_column: dict[int, list[str]] = {}
    for constraint in rulebook(state).constraints:
        for index, texts in constraint.values_for(state.raw.cells[first_row:]).items():
            texts_by_column.setdefault(index, []).extend(texts)
    return texts_by_column


class ColumnRespeller:
    """Takes one column through the steps of the stage, which the package's docstring lists.

    Args:
        full_pass: Judge all values, and not only the new ones.
        frozen: The column may not change, so a full pass withdraws any forms that it has.
        judge: Training's stand-in for the pair judge. It also gets the typos that are otherwise left to the
            cell judge.
    """

    def __init__(
        self, column: ColumnValues, *, full_pass: bool, frozen: bool = False, judge: PairJudge | None = None
    ) -> None:
        state = column.state
        self._column = column
        self._knowledge = UserKnowledge(column)
        self._judge = judge or shipped_judge
        self._defer_typos = judge is None and column.uniqueness <= IDENTIFIER_UNIQUENESS
        self._frozen = frozen or state.settings.known_errors is not None
        self._applies_all_kinds = state.column_settings.applied[column.index] is None
        self._may_merge = state.counting.merges and state.settings.spellings == "merge"
        # A new value may change what a typed rule makes of the old ones, as a second unit does.
        rule = self._knowledge.typed_rule
        self._full_pass = full_pass or bool(rule and rule.type in ("number", "date"))

    def changes(self) -> list[Spelling]:
        """Return the entries that differ from those in the column's map, in the order of their codes."""
        proposals = {} if self._frozen else self._propose()
        previous = self._column.state.spellings[self._column.index].entries
        codes = set(proposals)
        if self._full_pass:  # An entry that is not proposed again is withdrawn.
            codes.update(previous)
        changed = []
        for code in sorted(codes):
            proposal = proposals.get(code)
            if proposal and proposal is previous.get(code) and self._applies_all_kinds:
                continue  # Most variants of a large cluster stay as they are.
            entry = self._demote_if_not_applied(proposal) if proposal else Spelling(self._column.texts[code])
            if not entry.says(previous.get(code) or Spelling(entry.value)):
                changed.append(entry)
        return changed

    def _demote_if_not_applied(self, entry: Spelling) -> Spelling:
        """Turn a change into a suggestion if the setting `apply` leaves out its kind."""
        applied_kinds = self._column.state.column_settings.applied[self._column.index]
        if applied_kinds is None or entry.form is None or entry.kind == "decision":
            return entry
        if entry.kind == "placeholder":  # A typed rule writes it as an empty cell.
            return entry if "format" in applied_kinds else replace(entry, form=None)
        return entry if entry.kind in applied_kinds else replace(entry, form=None, suggestion=entry.form)

    def _propose(self) -> Proposals:
        """Run the steps. Each one's proposals override those of the steps before it."""
        column = self._column
        knowledge = self._knowledge
        may_split = self._may_merge and not knowledge.typed_rule
        syntax = detect_syntax([text for text, _ in column.frequent]) if may_split else None
        merges = self._may_merge and (syntax is not None or not column.are_identifiers)
        if not merges and knowledge.is_empty:
            return {}
        prescribed = knowledge.prescribed_forms(column)

        is_placeholder = self._find_placeholders(prescribed, merges)
        proposals = self._placeholder_entries(is_placeholder)
        if not self._full_pass:  # An old value stays a placeholder, or none, until the next full pass.
            was_placeholder = column.spelling_map.canonical_codes(len(column.texts)) == MISSING
            is_placeholder = np.where(column.earlier_counts > 0, was_placeholder, is_placeholder)
        mergeable = (column.counts > 0) & ~is_placeholder

        if syntax:
            item_merger = ItemMerger(column, syntax, knowledge, self._judge, full_pass=self._full_pass)
            proposals |= item_merger.propose(mergeable)
        elif merges:
            merger = VariantMerger(column, knowledge, prescribed, mergeable, full_pass=self._full_pass)
            proposals |= merger.propose(self._judge, defer_typos=self._defer_typos)

        if not knowledge.is_empty:
            for code, prescription in prescribed.items():
                proposals[code] = _prescribed_entry(column.texts[code], prescription, proposals.get(code))
            in_scope = column.present if self._full_pass else column.new
            open_codes = [code for code in in_scope[mergeable[in_scope]].tolist() if code not in prescribed]
            proposals |= match_to_reference(column, knowledge, open_codes, proposals, self._judge)
            proposals |= apply_decided_words(column, open_codes, proposals)
        return _resolve_chains(proposals)

    def _find_placeholders(self, prescribed: dict[int, PrescribedForm], merges: bool) -> Mask:
        """Tell, by code, which values are placeholders. A value that a user has named is never one."""
        column = self._column
        typed = self._knowledge.typed_rule is not None
        if not (merges or typed):
            return np.zeros(len(column.counts), bool)
        is_placeholder = find_placeholders(column, typed=typed) & (column.counts > 0)
        if typed:  # Then the user's null markers have codes too.
            is_null = column.state.column_settings.is_null
            is_placeholder |= column.vocabulary.derive("nulls", bool, lambda texts: list(map(is_null, texts)))
        is_placeholder[[MISSING, *prescribed]] = False
        for code in np.flatnonzero(is_placeholder):
            if column.texts[code] in self._knowledge.listed_values:
                is_placeholder[code] = False
        return is_placeholder

    def _placeholder_entries(self, is_placeholder: Mask) -> Proposals:
        """Propose an entry for each placeholder. Only a typed rule empties its cells."""
        column = self._column
        rule = self._knowledge.typed_rule
        form = "" if rule else None
        reason = f"is no value under the rule `{rule.text}`" if rule else "stands for a missing value"
        in_scope = column.present if self._full_pass else column.new
        codes = in_scope[is_placeholder[in_scope]].tolist()
        return {code: Spelling(column.texts[code], form, "placeholder", reason) for code in codes}


def _prescribed_entry(text: str, prescription: PrescribedForm, proposal: Spelling | None) -> Spelling | None:
    """Return a value's entry. A person's decision is recorded even if it leaves the value as it is."""
    if prescription.form != text:
        return Spelling(text, prescription.form, prescription.kind, prescription.reason)
    if prescription.kind == "decision":
        return Spelling(text, None, "decision", prescription.reason)
    # That other values mean this one does not say whether it is itself a variant, so a suggestion stays.
    is_only_a_target = not prescription.reason
    return proposal if is_only_a_target and proposal and proposal.form is None else None


def _resolve_chains(proposals: Proposals) -> Proposals:
    """Where a's form is b, and b is a value whose form is c, give a the form c. The same for suggestions."""
    forms = {entry.value: entry.form for entry in proposals.values() if entry and entry.form is not None}

    def end_of_chain(text: str | None) -> str | None:
        visited = set()
        while text in forms and text not in visited:
            visited.add(text)
            text = forms[text]
        return text

    for code, entry in proposals.items():
        if entry and (entry.form in forms or entry.suggestion in forms):
            form = end_of_chain(entry.form)
            if form == entry.value:  # The chain is a circle.
                proposals[code] = None
            else:
                suggestion = end_of_chain(entry.suggestion)
                if suggestion == (entry.value if form is None else form):  # It leads back to what is written.
                    suggestion = None
                is_empty = form is None and suggestion is None
                proposals[code] = None if is_empty else replace(entry, form=form, suggestion=suggestion)
    return proposals
