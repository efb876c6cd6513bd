"""Cleaning lists item by item, and the fields of nested JSON like columns."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spelling_map import SpellingMap
from ihc_dagster.engine.spellings.column import Column, Values
from ihc_dagster.engine.spellings.known import Known
from ihc_dagster.engine.spellings.merging import ALMOST_CERTAIN, Merging
from ihc_dagster.engine.spellings.pairs.hearing import Weigher
from ihc_dagster.engine.spellings.pairs.words import Words
from ihc_dagster.engine.spellings.placeholders import placeholders
from ihc_dagster.engine.spellings.splitting import Lists, Syntax, other_pieces, syntax_of
from ihc_dagster.engine.spellings.ways import case

MOST_FIELDS = 100
"""An object with more has data for its keys."""


@dataclass
class _Field:
    """The items that stand in one field, in the order of the column's values."""

    vocabulary: Vocabulary = field(default_factory=lambda: Vocabulary(()))
    words: Words = field(default_factory=Words)
    holders: GrowingArray = field(default_factory=lambda: GrowingArray(np.int64))
    items: GrowingArray = field(default_factory=lambda: GrowingArray(np.int64))


class _Index:
    """A function of the column's vocabulary alone, which catches up as that grows."""

    def __init__(self) -> None:
        self.fields: dict[str, _Field] = {}
        self._size = 1

    def follow(self, column: Column, syntax: Syntax) -> None:
        found = defaultdict[str, list[tuple[int, str]]](list)
        for code, text in enumerate(column.texts[self._size :], self._size):
            for name, item in syntax.split(text):
                found[name].append((code, item))
        for name, items in found.items():
            if name in self.fields or len(self.fields) < MOST_FIELDS:
                own = self.fields.setdefault(name, _Field())
                own.holders.append(np.array([code for code, _ in items]))
                own.items.append(own.vocabulary.add([item for _, item in items]))
        self._size = len(column.texts)


class Parts:
    def __init__(self, column: Column, syntax: Syntax) -> None:
        self._column, self._syntax = column, syntax
        self._index = column.state.cached(("items", column.place), syntax, _Index, lasting=True)
        self._index.follow(column, syntax)

    def merged(self, free: Mask, known: Known, weigh: Weigher, *, whole: bool) -> dict[int, Spelling | None]:
        column = self._column
        due = free & ((column.earlier == 0) | whole)
        entries: dict[tuple[str, str], Spelling] = {}
        for name, own in self._index.fields.items():
            values = self._values(own, free)
            if values.are_identifiers or not len(values.present):
                continue
            changes = _merged_items(values, known, weigh, self._syntax, whole=whole)
            moved = [
                code
                for code, entry in changes.items()
                if values.forms[code] != _form_code(values, code, entry)
            ]
            due[own.holders.view[np.isin(own.items.view, moved)]] = True
            standing = {} if whole else values.standing.entries
            entries |= {(name, entry.value): entry for entry in (standing | changes).values() if entry}
        return {code: self._entry(code, entries) for code in np.flatnonzero(due & free).tolist()}

    def _values(self, own: _Field, free: Mask) -> Values:
        column, holders, items = self._column, own.holders.view, own.items.view

        def summed(rows: Ints) -> Ints:
            counts = np.bincount(items, (rows * free)[holders], len(own.vocabulary)).astype(np.int64)
            counts[MISSING] = 0
            return counts

        return Values(
            own.vocabulary, summed(column.counts), summed(column.earlier), self._standing(own), own.words
        )

    def _standing(self, own: _Field) -> SpellingMap:
        """Read the items' forms so far from those of the values that hold them."""
        holders, items, standing = own.holders.view, own.items.view, SpellingMap()
        forms = self._column.forms[holders]
        starts, form_starts = np.searchsorted(holders, (holders, forms))
        ends, form_ends = np.searchsorted(holders, (holders, forms), "right")
        comparable = np.flatnonzero((forms != holders) & (ends - starts == form_ends - form_starts))
        became = items[(form_starts + np.arange(len(items)) - starts)[comparable]]
        changed = became != items[comparable]
        lines = zip(
            items[comparable][changed].tolist(),
            became[changed].tolist(),
            holders[comparable][changed].tolist(),
            strict=True,
        )
        texts = own.vocabulary.texts
        for item, (form, holder) in {item: (form, holder) for item, form, holder in lines}.items():
            entry = self._column.standing.entries[holder]
            if item and form and entry.kind != "decision":
                standing.put(item, Spelling(texts[item], texts[form], entry.kind, "", entry.confidence), form)
        standing.words = self._column.standing.words
        return standing

    def _entry(self, code: int, entries: dict[tuple[str, str], Spelling]) -> Spelling | None:
        """Put the forms of a value's items together, and their suggestions too."""
        text = self._column.texts[code]
        items = self._syntax.split(text)
        own = [entries.get(item) or Spelling(item[1]) for item in items]
        forms = [each.value if each.form is None else each.form for each in own]
        form = self._syntax.join(text, forms)
        suggestion = self._syntax.join(
            text, [each.suggestion or f for each, f in zip(own, forms, strict=True)]
        )
        if text == form == suggestion:
            return None
        telling = [each for each in own if (each.form is not None if form != text else each.suggestion)]
        least_sure = min(telling, key=lambda each: each.confidence, default=None)
        if least_sure is None:
            entry = Spelling(text, reason="differs only in its separators", confidence=ALMOST_CERTAIN)
        elif least_sure.value == text and least_sure.reason:
            entry = least_sure
        else:
            usual = least_sure.form if form != text else least_sure.suggestion
            entry = replace(
                least_sure, reason=f"holds {least_sure.value!r}, which the column writes as {usual!r}"
            )
        return replace(
            entry,
            value=text,
            form=None if form == text else form,
            suggestion=None if suggestion == form else suggestion,
        )


def _form_code(values: Values, code: int, entry: Spelling | None) -> int:
    return code if entry is None or entry.form is None else values.texts.code(entry.form)


def _merged_items(
    values: Values, known: Known, weigh: Weigher, syntax: Syntax, *, whole: bool
) -> dict[int, Spelling | None]:
    texts, due = values.texts, values.present if whole else values.new
    if not len(due):
        return {}
    given = (
        {c: each for c in values.present.tolist() if (each := known.given(texts[c]))}
        if known.says_anything
        else {}
    )
    free = (values.counts > 0) & ~placeholders(values, typed=False)
    found = Merging(values, known, given, free, whole=whole).entries(weigh)
    found |= {
        c: Spelling(texts[c], *each) if each.form not in ("", texts[c]) else None for c, each in given.items()
    }
    if isinstance(syntax, Lists):
        found |= _separated(
            values, [code for code in due.tolist() if free[code] and code not in given], found, syntax
        )
    return found


def _separated(
    values: Values, codes: list[int], found: dict[int, Spelling | None], syntax: Lists
) -> dict[int, Spelling]:
    """An item is a list with another separator if the column uses each of its pieces more often."""
    pieces = {code: own for code in codes if len(own := other_pieces(values.texts[code])) > 1}
    usual: dict[str | None, tuple[str, int]] = {}
    for code in values.present[np.argsort(values.counts[values.present])].tolist() if pieces else ():
        entry = found.get(code, values.standing.entries.get(code))
        usual[case.key(values.texts[code])] = (
            (entry and entry.form) or values.texts[code],
            values.counts[code],
        )
    separated = {}
    for code, own in pieces.items():
        items = [usual.get(case.key(piece), ("", 0)) for piece in own]
        if all(rows > values.counts[code] for _, rows in items):
            form = syntax.join("", [item for item, _ in items])
            separated[code] = Spelling(
                values.texts[code], form, reason="differs only in its separators", confidence=ALMOST_CERTAIN
            )
    return separated


def parts_of(column: Column) -> Parts | None:
    syntax = syntax_of([text for text, _ in column.common])
    return Parts(column, syntax) if syntax else None
