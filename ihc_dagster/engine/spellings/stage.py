"""The spellings stage: what changes in each column's map from values to forms."""

import re
from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Respellings, Spelling
from ihc_dagster.engine.spellings.column import Column, Thing
from ihc_dagster.engine.spellings.forms import Forms
from ihc_dagster.engine.spellings.known import Given, Known
from ihc_dagster.engine.spellings.notations import Notation, notation
from ihc_dagster.engine.spellings.placeholders import placeholders
from ihc_dagster.engine.spellings.things import Things
from ihc_dagster.engine.spellings.ways import WAYS, abbreviations
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import FEWEST_ROWS, IDENTIFIER_UNIQUENESS
from ihc_dagster.engine.text import dates

GROWTH = 1.25
"""Each time the table has grown by this factor, every merge is judged again. In between,
only new values are."""
_WORDY = re.compile(r"^\D*[^\W\d_]\D*$|(?:^|\s)[^\W\d_]{2,}\S*\s|\s[^\W\d_]{2,}")


def respell(state: State) -> Respellings:
    whole = len(state) >= GROWTH * state.spelled_rows or len(state) == state.batch_start
    found = {}
    for place in range(len(state.columns)):
        fixed = place in state.schema.keys or place in state.schema.protected
        if fixed and not state.spellings[place].entries:
            continue
        column = Column(state, place)
        if _holds_identifiers(column) and not (column.standing.entries or Known(column).says_anything):
            continue
        if whole or len(column.new):
            found[place] = _Judge(column, whole=whole, fixed=fixed).changes()
    changes = {place: entries for place, entries in found.items() if entries}
    return Respellings(
        changes,
        _looked_up(state, 0 if whole else state.batch_start),
        len(state) if whole else state.spelled_rows,
    )


def _looked_up(state: State, start: int) -> dict[int, list[str]]:
    """The values that reference tables give for the rows from `start` on,
    which repairs will need codes for."""
    wanted: dict[int, list[str]] = {}
    for constraint in rulebook(state).constraints:
        for place, texts in constraint.values_for(state.typed.cells[start:]).items():
            wanted.setdefault(place, []).extend(texts)
    return wanted


def _holds_identifiers(column: Column) -> bool:
    """Values that hardly repeat and are no names: one that looks like another still is another."""
    if column.census.distinct <= max(IDENTIFIER_UNIQUENESS * column.census.filled, FEWEST_ROWS):
        return False
    texts = column.texts[1:200]
    return 2 * sum(bool(_WORDY.search(text) or dates.readings(text)) for text in texts) < len(texts)


class _Judge:
    def __init__(self, column: Column, *, whole: bool, fixed: bool) -> None:
        settings = column.state.settings
        self._column, self._known = column, Known(column)
        self._fixed = fixed or settings.known_errors is not None
        self._merging = column.state.counting.merges and not self._fixed
        self._notation: Notation | None = None
        # A new value may change what a typed rule makes of the old ones, as a second unit does.
        self._whole = whole or bool(self._known.rule and self._known.rule.type == "number")
        self._new: Ints = column.present if self._whole else column.new

    def changes(self) -> list[Spelling]:
        column, standing = self._column, self._column.standing.entries
        wanted = {} if self._fixed else {code: self._withheld(each) for code, each in self._wanted().items()}
        codes = [*wanted, *(code for code in standing if self._whole and code not in wanted)]
        entries = (wanted.get(code) or Spelling(column.texts[code]) for code in sorted(codes))
        pairs = zip(sorted(codes), entries, strict=True)
        return [new for code, new in pairs if not new.says(standing.get(code) or Spelling(new.value))]

    def _withheld(self, entry: Spelling | None) -> Spelling | None:
        """Turn a change of a kind that `apply` leaves out into a suggestion."""
        applied = self._column.state.schema.applied[self._column.place]
        if applied is None or entry is None or entry.form is None or entry.kind == "decision":
            return entry
        if entry.kind == "placeholder":  # A typed rule writes it as an empty cell.
            return entry if "format" in applied else replace(entry, form=None)
        return entry if entry.kind in applied else replace(entry, form=None, suggestion=entry.form)

    def _wanted(self) -> dict[int, Spelling | None]:
        column, known, texts = self._column, self._known, self._column.texts
        merging = (
            self._merging and column.state.settings.spellings == "merge" and not _holds_identifiers(column)
        )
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
                "nulls", bool, lambda new: [column.state.schema.is_null(t) for t in new]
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
        if merging:
            wanted |= self._merged(blank, given)
        return wanted | {code: _entry(texts[code], each) for code, each in given.items()}

    def _merged(self, blank: np.ndarray, given: dict[int, Given]) -> dict[int, Spelling | None]:
        column, known, texts = self._column, self._known, self._column.texts
        free = (column.counts > 0) & ~blank
        free[[code for code in given if known.stands_alone(texts[code]) or not given[code].form]] = False
        hollow = {texts[code] for code in np.flatnonzero(blank)}
        if not known.rule:
            self._notation = notation(column, [value for value in column.common if value[0] not in hollow])
        listed = (
            {code: texts[code] for code in column.present.tolist() if texts[code] in known.listed}
            if known.listed
            else {}
        )
        things = Things(
            column, free, None if self._whole else self._new, listed | {c: g.form for c, g in given.items()}
        )
        things.gather(self._notation)
        forms, chosen = Forms(column, self._notation, known.allows), dict[int, str]()

        def form(thing: Thing) -> str:
            if thing.codes[0] not in chosen:
                said = [given[c].form for c in thing.codes if c in given] or [
                    listed[c] for c in thing.codes if c in listed
                ]
                several = len(thing.codes) > 1
                chosen[thing.codes[0]] = (
                    said[0] if said else forms.choose(thing) if several else forms.in_usual_format(thing.text)
                )
            return chosen[thing.codes[0]]

        alone = (
            [c for c in self._new[free[self._new]].tolist() if forms.in_usual_format(texts[c]) != texts[c]]
            if self._notation
            else []
        )
        wanted: dict[int, Spelling | None] = {}
        for thing in (*things.touched(), *map(things.of, alone)):
            least = min(things.confidence.get(code, 1.0) for code in thing.codes)
            for code in thing.codes:
                wanted[code] = self._variant(texts[code], form(thing), things.confidence.get(code, least))
        for code, (other, chance, way) in things.suggestions.items():
            if not wanted.get(code) and things.of(code) is not things.of(other):
                suggested = form(things.of(other))
                wanted[code] = Spelling(texts[code], None, way.kind, way.reason, round(chance, 6), suggested)
        return wanted

    def _variant(self, text: str, form: str, confidence: float) -> Spelling | None:
        if text == form:
            return None
        ways = [*WAYS, *([self._notation.way] if self._notation else [])]
        way = next((way for way in ways if way.key(text) == way.key(form) is not None), None)
        if way is None:
            shorter = len(text.strip()) < len(form) - 1
            return Spelling(
                text,
                form,
                "spelling",
                abbreviations.REASON if shorter else "is the same as another spelling of it",
                round(confidence, 6),
            )
        numeric = self._notation is not None and self._notation.key(text) is not None
        kind = self._notation.kind if self._notation and numeric and way not in WAYS[:1] else way.kind
        return Spelling(text, form, kind, way.reason, round(min(confidence, 0.999999), 6))


def _entry(text: str, given: Given) -> Spelling | None:
    if given.form == text:
        return Spelling(text, None, "decision", given.reason) if given.kind == "decision" else None
    return Spelling(text, given.form, given.kind, given.reason)
