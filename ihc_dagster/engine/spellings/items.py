"""Cleaning lists item by item, and the fields of nested JSON like columns of their own.

Only whole values have entries in a column's map. So the items' earlier forms are read back from those
entries, and their new forms are joined into entries for the whole values again.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spelling_map import SpellingMap
from ihc_dagster.engine.spellings.column import ColumnValues, DistinctValues
from ihc_dagster.engine.spellings.keyers import case
from ihc_dagster.engine.spellings.knowledge import UserKnowledge
from ihc_dagster.engine.spellings.merging import VariantMerger
from ihc_dagster.engine.spellings.pairs.scoring import PairJudge
from ihc_dagster.engine.spellings.pairs.words import ValueWords
from ihc_dagster.engine.spellings.placeholders import find_placeholders
from ihc_dagster.engine.spellings.proposals import MAX_CONFIDENCE, Proposals, written_text
from ihc_dagster.engine.spellings.splitting import Item, ItemSyntax, ListSyntax, split_at_any_separator

MAX_FIELDS = 100
"""Further fields are not cleaned. An object with more has data for its keys."""
_OTHER_SEPARATORS = "differs only in its separators"


@dataclass
class _FieldItems:
    """Every occurrence of an item in one field, in the order of the column's values."""

    vocabulary: Vocabulary = field(default_factory=lambda: Vocabulary(()))
    words: ValueWords = field(default_factory=ValueWords)
    value_codes: GrowingArray = field(default_factory=lambda: GrowingArray(np.int64))
    """By occurrence: the column's value that holds it. These never decrease."""
    item_codes: GrowingArray = field(default_factory=lambda: GrowingArray(np.int64))
    """By occurrence: the item's code in `vocabulary`."""


class _ItemIndex:
    """The items of a column's values, by field. It is cached, and catches up as the vocabulary grows."""

    def __init__(self) -> None:
        self.fields: dict[str, _FieldItems] = {}
        self._next_code = MISSING + 1

    def catch_up(self, column: ColumnValues, syntax: ItemSyntax) -> None:
        """Split the values that are new since the last call."""
        occurrences = defaultdict[str, list[tuple[int, str]]](list)
        for code, text in enumerate(column.texts[self._next_code :], self._next_code):
            for field_name, item in syntax.split(text):
                occurrences[field_name].append((code, item))
        for field_name, in_field in occurrences.items():
            if field_name in self.fields or len(self.fields) < MAX_FIELDS:
                field_items = self.fields.setdefault(field_name, _FieldItems())
                field_items.value_codes.append(np.array([code for code, _ in in_field]))
                field_items.item_codes.append(field_items.vocabulary.add([item for _, item in in_field]))
        self._next_code = len(column.texts)


class ItemMerger:
    """Merges the variants among the items of a column's cells, field by field."""

    def __init__(
        self,
        column: ColumnValues,
        syntax: ItemSyntax,
        knowledge: UserKnowledge,
        judge: PairJudge,
        *,
        full_pass: bool,
    ) -> None:
        self._column = column
        self._syntax = syntax
        self._knowledge = knowledge
        self._judge = judge
        self._full_pass = full_pass
        self._index = column.state.cached(("items", column.index), syntax, _ItemIndex, persistent=True)
        self._index.catch_up(column, syntax)

    def propose(self, mergeable: Mask) -> Proposals:
        """Return entries for the whole values that are in scope, or hold an item whose form has changed."""
        in_scope = (self._column.earlier_counts == 0) | self._full_pass
        item_entries: dict[Item, Spelling] = {}
        for field_name, field_items in self._index.fields.items():
            items = self._distinct_items(field_items, mergeable)
            if items.are_identifiers or not len(items.present):
                continue
            proposals = self._merge_items(items)
            changed = [
                code
                for code, entry in proposals.items()
                if items.previous_forms[code] != _form_code(items, code, entry)
            ]
            in_scope[field_items.value_codes.view[np.isin(field_items.item_codes.view, changed)]] = True
            previous = {} if self._full_pass else dict(items.spelling_map.entries)
            for entry in (previous | proposals).values():
                if entry:
                    item_entries[field_name, entry.value] = entry
        codes = np.flatnonzero(in_scope & mergeable).tolist()
        return {code: self._join_entries(self._column.texts[code], item_entries) for code in codes}

    def _distinct_items(self, field_items: _FieldItems, mergeable: Mask) -> DistinctValues:
        """Count a field's items as if they were a column's values."""
        vocabulary = field_items.vocabulary

        def count_items(value_counts: Ints) -> Ints:
            rows = (value_counts * mergeable)[field_items.value_codes.view]
            counts = np.bincount(field_items.item_codes.view, rows, len(vocabulary)).astype(np.int64)
            counts[MISSING] = 0
            return counts

        counts = count_items(self._column.counts)
        earlier_counts = count_items(self._column.earlier_counts)
        spelling_map = self._previous_item_forms(field_items)
        return DistinctValues(vocabulary, counts, earlier_counts, spelling_map, field_items.words)

    def _previous_item_forms(self, field_items: _FieldItems) -> SpellingMap:
        """Read the items' forms so far, by comparing each value with its form, item by item."""
        value_codes = field_items.value_codes.view
        item_codes = field_items.item_codes.view
        form_codes = self._column.previous_forms[value_codes]
        # By occurrence: where the items of its value begin and end, and those of that value's form.
        starts, form_starts = np.searchsorted(value_codes, (value_codes, form_codes))
        ends, form_ends = np.searchsorted(value_codes, (value_codes, form_codes), "right")
        comparable = np.flatnonzero((form_codes != value_codes) & (ends - starts == form_ends - form_starts))
        counterparts = form_starts[comparable] + comparable - starts[comparable]
        differs = item_codes[comparable] != item_codes[counterparts]
        changed = comparable[differs]

        items = item_codes[changed].tolist()
        # Where an item was changed in several values, the last of them counts.
        form_of_item = dict(zip(items, item_codes[counterparts[differs]].tolist(), strict=True))
        value_of_item = dict(zip(items, value_codes[changed].tolist(), strict=True))
        texts = field_items.vocabulary.texts
        spelling_map = SpellingMap()
        for item, form in form_of_item.items():
            entry = self._column.spelling_map.entries[value_of_item[item]]
            if item != MISSING and form != MISSING and entry.kind != "decision":
                spelling_map.put(
                    item, Spelling(texts[item], texts[form], entry.kind, "", entry.confidence), form
                )
        spelling_map.decided_words = self._column.spelling_map.decided_words
        return spelling_map

    def _merge_items(self, items: DistinctValues) -> Proposals:
        """Propose entries for one field's items."""
        in_scope = items.present if self._full_pass else items.new
        if not len(in_scope):
            return {}
        prescribed = self._knowledge.prescribed_forms(items)
        mergeable = (items.counts > 0) & ~find_placeholders(items, typed=False)
        merger = VariantMerger(items, self._knowledge, prescribed, mergeable, full_pass=self._full_pass)
        proposals = merger.propose(self._judge)
        for code, (form, kind, reason) in prescribed.items():
            text = items.texts[code]
            proposals[code] = None if form in ("", text) else Spelling(text, form, kind, reason)
        if isinstance(self._syntax, ListSyntax):
            open_codes = [code for code in in_scope.tolist() if mergeable[code] and code not in prescribed]
            proposals |= _fix_separators(items, open_codes, proposals, self._syntax)
        return proposals

    def _join_entries(self, text: str, item_entries: dict[Item, Spelling]) -> Spelling | None:
        """Build a whole value's entry from the forms and the suggestions of its items."""
        entries = [
            item_entries.get((field_name, item)) or Spelling(item)
            for field_name, item in self._syntax.split(text)
        ]
        forms = [written_text(entry, entry.value) for entry in entries]
        suggestions = [entry.suggestion or form for entry, form in zip(entries, forms, strict=True)]
        form = self._syntax.join(text, forms)
        suggestion = self._syntax.join(text, suggestions)
        if text == form == suggestion:
            return None
        is_changed = form != text
        entry = replace(
            _explain_by_items(text, entries, is_changed),
            value=text,
            form=form if is_changed else None,
            suggestion=None if suggestion == form else suggestion,
        )
        if entry.form is None or entry.suggestion is None:
            return entry
        suggested = _explain_by_items(text, entries, is_changed=False)
        return replace(entry, suggestion_reason=suggested.reason, suggestion_confidence=suggested.confidence)


def _explain_by_items(text: str, entries: list[Spelling], is_changed: bool) -> Spelling:
    """Return an entry with the kind, reason and confidence for a whole value: those of its least sure item.

    The items with a form explain a value that is changed, and those with a suggestion explain any other.
    """
    if is_changed:
        causes = [entry for entry in entries if entry.form is not None]
    else:
        causes = [entry.suggestion_alone() for entry in entries if entry.suggestion]
    if not causes:
        return Spelling(text, reason=_OTHER_SEPARATORS, confidence=MAX_CONFIDENCE)
    least_sure = min(causes, key=lambda entry: entry.confidence)
    if least_sure.value == text and least_sure.reason:  # A list of one.
        return least_sure
    usual = least_sure.form if is_changed else least_sure.suggestion
    return replace(least_sure, reason=f"holds {least_sure.value!r}, which the column writes as {usual!r}")


def _form_code(items: DistinctValues, code: int, entry: Spelling | None) -> int:
    return code if entry is None or entry.form is None else items.texts.code(entry.form)


def _fix_separators(
    items: DistinctValues, codes: list[int], proposals: Proposals, syntax: ListSyntax
) -> dict[int, Spelling]:
    """Split the items that are lists with another separator, such as `a,b` in a column of `a;b`.

    An item is taken for such a list if the column uses each of its pieces more often than the item.
    """
    pieces_by_code = {}
    for code in codes:
        pieces = split_at_any_separator(items.texts[code])
        if len(pieces) > 1:
            pieces_by_code[code] = pieces
    if not pieces_by_code:
        return {}

    # By caseless key: the form and the rows of its most frequent item, which is written last.
    form_and_rows: dict[str | None, tuple[str, int]] = {}
    for code in items.present[np.argsort(items.counts[items.present])].tolist():
        text = items.texts[code]
        entry = proposals.get(code, items.spelling_map.entries.get(code))
        form_and_rows[case.key(text)] = written_text(entry, text) or text, items.counts[code]

    entries = {}
    for code, pieces in pieces_by_code.items():
        matches = [form_and_rows.get(case.key(piece), ("", 0)) for piece in pieces]
        if all(rows > items.counts[code] for _, rows in matches):
            text = items.texts[code]
            joined = syntax.join(text, [form for form, _ in matches])
            entries[code] = Spelling(text, joined, reason=_OTHER_SEPARATORS, confidence=MAX_CONFIDENCE)
    return entries
