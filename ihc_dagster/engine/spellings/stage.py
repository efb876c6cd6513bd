"""The spellings stage: what changes in each column's map from values to forms."""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Spelling, SpellingChanges
from ihc_dagster.engine.spellings.column import Column
from ihc_dagster.engine.spellings.known import Given, Known
from ihc_dagster.engine.spellings.merging import Merging
from ihc_dagster.engine.spellings.pairs.hearing import Weigher, by_shipped_judge
from ihc_dagster.engine.spellings.parts import parts_of
from ihc_dagster.engine.spellings.placeholders import placeholders
from ihc_dagster.engine.spellings.references import matched_to_reference
from ihc_dagster.engine.spellings.rewording import with_decided_words
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import IDENTIFIER_UNIQUENESS

GROWTH = 1.25
"""Each time the table has grown by this factor, every merge is judged again. In between,
only new values are."""


def respell(state: State) -> SpellingChanges:
    whole = len(state) >= GROWTH * state.spelled_rows or len(state) == state.batch_start or state.inherited
    found = {}
    for place in range(len(state.columns)):
        fixed = place in state.column_settings.keys or place in state.column_settings.protected
        if fixed and not state.spellings[place].entries:
            continue
        column = Column(state, place)
        if whole or len(column.new):
            found[place] = Respelling(column, whole=whole, fixed=fixed).changes()
    changes = {place: entries for place, entries in found.items() if entries}
    return SpellingChanges(
        changes,
        _looked_up(state, 0 if whole else state.batch_start),
        len(state) if whole else state.spelled_rows,
    )


def _looked_up(state: State, start: int) -> dict[int, list[str]]:
    """The values that reference tables give for the rows from `start` on,
    which repairs will need codes for."""
    wanted: dict[int, list[str]] = {}
    for constraint in rulebook(state).constraints:
        for place, texts in constraint.values_for(state.raw.cells[start:]).items():
            wanted.setdefault(place, []).extend(texts)
    return wanted


class Respelling:
    """
    Args:
        whole: All values are judged, and not only the new ones.
        fixed: The column may not change.
        weigh: Training's stand-in for the pair judge. It also hears the typos that are the cell judge's.
    """

    def __init__(
        self, column: Column, *, whole: bool, fixed: bool = False, weigh: Weigher | None = None
    ) -> None:
        self._leaves_typos = weigh is None and column.uniqueness <= IDENTIFIER_UNIQUENESS
        settings = column.state.settings
        self._column, self._known, self._weigh = column, Known(column), weigh or by_shipped_judge
        self._fixed = fixed or settings.known_errors is not None
        self._merging = column.state.counting.merges and settings.spellings == "merge"
        # A new value may change what a typed rule makes of the old ones, as a second unit does.
        self._whole = whole or bool(self._known.rule and self._known.rule.type in ("number", "date"))

    def changes(self) -> list[Spelling]:
        column, standing = self._column, self._column.standing.entries
        wanted = {} if self._fixed else {code: self._withheld(each) for code, each in self._wanted().items()}
        codes = [*wanted, *(code for code in standing if self._whole and code not in wanted)]
        entries = (wanted.get(code) or Spelling(column.texts[code]) for code in sorted(codes))
        pairs = zip(sorted(codes), entries, strict=True)
        return [new for code, new in pairs if not new.says(standing.get(code) or Spelling(new.value))]

    def _withheld(self, entry: Spelling | None) -> Spelling | None:
        """Turn a change of a kind that `apply` leaves out into a suggestion."""
        applied = self._column.state.column_settings.applied[self._column.place]
        if applied is None or entry is None or entry.form is None or entry.kind == "decision":
            return entry
        if entry.kind == "placeholder":  # A typed rule writes it as an empty cell.
            return entry if "format" in applied else replace(entry, form=None)
        return entry if entry.kind in applied else replace(entry, form=None, suggestion=entry.form)

    def _wanted(self) -> dict[int, Spelling | None]:
        column, known, texts = self._column, self._known, self._column.texts
        parts = parts_of(column) if self._merging and not known.rule else None
        merging = self._merging and bool(parts or not column.are_identifiers)
        if not merging and not known.says_anything:
            return {}
        given = (
            {c: g for c in column.present.tolist() if (g := known.given(texts[c]))}
            if known.says_anything
            else {}
        )
        blank = (
            placeholders(column, typed=bool(known.rule)) & (column.counts > 0) & (merging or bool(known.rule))
        )
        if known.rule:
            blank |= column.vocabulary.derive(
                "nulls", bool, lambda new: [column.state.column_settings.is_null(t) for t in new]
            )
        blank[[MISSING, *given]] = False
        blank[[code for code in np.flatnonzero(blank) if texts[code] in known.listed]] = False
        wanted: dict[int, Spelling | None] = {}
        for code in np.flatnonzero(blank & (column.counts > 0)).tolist():
            if known.rule:
                wanted[code] = Spelling(
                    texts[code], "", "placeholder", f"is no value under the rule `{known.rule.text}`"
                )
            else:
                wanted[code] = Spelling(texts[code], None, "placeholder", "stands for a missing value")
        if not self._whole:  # What was a placeholder, or was none, stays so until all is judged again.
            old = column.earlier > 0
            wanted = {code: entry for code, entry in wanted.items() if not old[code]}
            blank = np.where(old, column.standing.seen(len(texts)) == MISSING, blank)
        free = (column.counts > 0) & ~blank
        if parts:
            wanted |= parts.merged(free, known, self._weigh, whole=self._whole)
        elif merging:
            merged = Merging(column, known, given, free, whole=self._whole)
            wanted |= merged.entries(self._weigh, leaves_typos=self._leaves_typos)
        due = column.present if self._whole else column.new
        wanted |= {code: _entry(texts[code], each) for code, each in given.items()}
        unsaid = (
            [code for code in due[free[due]].tolist() if code not in given] if known.says_anything else []
        )
        wanted |= matched_to_reference(column, known, unsaid, wanted, self._weigh)
        wanted |= with_decided_words(column, unsaid, wanted)
        return _with_final_forms(wanted)


def _with_final_forms(wanted: dict[int, Spelling | None]) -> dict[int, Spelling | None]:
    """A form that was made for one value may be another, which has a form of its own. It takes that one."""
    forms = {entry.value: entry.form for entry in wanted.values() if entry and entry.form is not None}

    def final(text: str | None) -> str | None:
        passed = set()
        while text in forms and text not in passed:
            passed.add(text)
            text = forms[text]
        return text

    for code, entry in wanted.items():
        if entry and (entry.form in forms or entry.suggestion in forms):
            form = final(entry.form)
            wanted[code] = (
                None if form == entry.value else replace(entry, form=form, suggestion=final(entry.suggestion))
            )
    return wanted


def _entry(text: str, given: Given) -> Spelling | None:
    if given.form == text:
        return Spelling(text, None, "decision", given.reason) if given.kind == "decision" else None
    return Spelling(text, given.form, given.kind, given.reason)
