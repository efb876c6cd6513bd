"""What users know about a column's values: aliases, decisions, reference tables and typed rules."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from rapidfuzz import process
from rapidfuzz.distance import OSA

from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.spellings.column import Column
from ihc_dagster.engine.spellings.notations import share
from ihc_dagster.engine.spellings.placeholders import is_placeholder
from ihc_dagster.engine.spellings.ways import case
from ihc_dagster.engine.text.folding import plainest
from ihc_dagster.engine.text.quantities import quantity
from ihc_dagster.engine.text.types import proven_order, standard
from ihc_dagster.engine.text.vocabularies import entries
from ihc_dagster.rules import Typed

SHORTEST_TYPO = 6
"""In a shorter text, one wrong letter leaves too little to go by."""


class Given(NamedTuple):
    form: str
    kind: str
    reason: str


def _unique(pairs: Iterable[tuple[str | None, str]]) -> dict[str, str]:
    found = defaultdict(set)
    for key, value in pairs:
        found[key].add(value)
    return {key: values.pop() for key, values in found.items() if key and len(values) == 1}


def _unit(text: str) -> str | None:
    return found.unit if (found := quantity(text)) else None


def _misspelled(text: str, names: dict[str, str]) -> str | None:
    """The one name that is a single letter away."""
    plain = plainest(text)
    if len(plain) < SHORTEST_TYPO or not plain.isalpha():
        return None
    near = {
        names[name] for name, *_ in process.extract(plain, names.keys(), scorer=OSA.distance, score_cutoff=1)
    }
    return near.pop() if len(near) == 1 else None


class Known:
    def __init__(self, column: Column) -> None:
        self._column, state = column, column.state
        self._aliases, self._decided = (
            state.column_settings.aliases[column.place],
            state.spellings[column.place].decided,
        )
        self.afresh = state.inherited
        """The forms so far are those of an earlier version, and are chosen again."""
        self.rule = state.column_settings.types.get(column.place)
        self._constraints = [c for c in rulebook(state).constraints if c.reads == [column.place]]
        self.listed = rulebook(state).listed(column.place)
        """Values that a rule names. Two of them are two things."""

    def allows(self, text: str) -> bool:
        return all(constraint.allows(text) for constraint in self._constraints)

    @cached_property
    def _said(self) -> dict[str, Given]:
        said = {
            value: Given(means, "spelling", "is an alias of it") for value, means in self._aliases.items()
        }
        said |= {
            value: Given(means, "decision", "was decided by a person")
            for value, means in self._decided.items()
        }
        for value, given in said.items():  # a means b, and b means c
            passed = {value}
            while given.form in said and given.form not in passed:
                passed.add(given.form)
                given = given._replace(form=said[given.form].form)
            said[value] = given
        return said

    @cached_property
    def _targets(self) -> set[str]:
        return {given.form for value, given in self._said.items() if given.form != value}

    def stands_alone(self, text: str) -> bool:
        """A user said that it means itself, and that nothing else does."""
        return text in self._said and self._said[text].form == text and text not in self._targets

    @cached_property
    def _number_format(self) -> tuple[str, bool]:
        """The unit that may be dropped, and whether the column has decimal commas."""
        column, rule = self._column, self.rule
        if not rule or rule.type != "number":
            return "", False
        units = column.vocabulary.some("units", object, _unit, column.present)
        rows = {unit: column.counts[column.present][units == unit].sum() for unit in set(units) - {None, ""}}
        # A lone cell in another unit is a stray, and stays. Two are a mix, and then no unit is dropped.
        main = max(sorted(rows), key=rows.__getitem__, default="")
        mixed = sum(rows.values()) - rows.get(main, 0) > min(1, rows.get(main, 0) / 100)
        # `5k` and `5%` scale their number. They are a unit only where most cells have them.
        scales = len(main) == 1 and main not in "$¥₹₩₽"
        rare = 2 * rows.get(main, 0) <= column.counts[column.present][units == ""].sum() + rows.get(main, 0)
        commas = any(
            (q := quantity(text)) and list(q.values) == [","] and "," in q.digits for text, _ in column.common
        )
        return "" if mixed or (scales and rare) else main, commas

    @cached_property
    def _reference(self) -> tuple[str, dict[str, str]]:
        state, place = self._column.state, self._column.place

        def build() -> tuple[str, dict[str, str]]:
            rules = [each for each in rulebook(state).constraints if each.from_file and place in each.columns]
            return rules[0].text if rules else "", _unique(
                (plainest(t), t) for r in rules for t in r.lists(place)
            )

        return state.cached(("reference", place), 0, build)

    @cached_property
    def _reference_holds(self) -> bool:
        common, names = self._column.common, self._reference[1]
        return bool(names) and share(common, [plainest(text) in names for text, _ in common]) >= 0.5

    @cached_property
    def _completed_rule(self) -> Typed | None:
        """A date rule that names no order takes the one that the column proves."""
        if self.rule and self.rule.type == "date" and not self.rule.option:
            return replace(self.rule, option=proven_order(text for text, _ in self._column.common))
        return self.rule

    def _typed(self, text: str) -> Given | None:
        rule, (unit, commas) = self._completed_rule, self._number_format
        if not rule:
            return None
        form, kind = standard(rule, text, unit, commas=commas), "format"
        if form is None and rule.type not in ("number", "date"):
            names = self._column.state.cached(
                rule, 0, lambda: {n: e.standard for n, e in entries(rule.type).items()}
            )
            form, kind = _misspelled(text, names), "typo"
        if (
            form and rule.type == "boolean"
        ):  # In the case of the column's own true or false, if it began with one.
            first = self._column.texts[1]
            form = {"True": str.title, "TRUE": str.upper}.get(
                first.replace("False", "True").replace("FALSE", "TRUE"), str
            )(form)
        return None if form is None else Given(form, kind, f"is written so under the rule `{rule.text}`")

    def _from_reference(self, text: str) -> Given | None:
        rule, names = self._reference
        if not (self._reference_holds or self.reference[1]) or text in self.listed:
            return None
        if form := names.get(plainest(text)):
            return Given(form, "spelling", f"is listed so under the rule `{rule}`")
        return None

    @cached_property
    def reference(self) -> tuple[str, list[str]]:
        """The rule and the names of a list that is to hold every value. A table of pairs need not."""
        complete = any(c.from_file for c in self._constraints)
        return self._reference[0], list(self._reference[1].values()) if complete else []

    @cached_property
    def _aliases_in_any_case(self) -> dict[str, str]:
        return _unique((case.key(value), given.form) for value, given in self._said.items())

    def given(self, text: str) -> Given | None:
        """The form that follows from what users said, if any does."""
        if text in self._said:
            return self._said[text]
        if text in self._targets:
            return Given(text, "spelling", "")
        form = self._aliases_in_any_case.get(case.key(text) or "")
        if form in self._targets and form is not None and len(text) > 2:
            return Given(form, "spelling", "is an alias of it, but for case or spacing")
        if is_placeholder(text) or self._column.state.column_settings.is_null(text):
            return None
        return self._typed(text) or self._from_reference(text)

    @property
    def says_anything(self) -> bool:
        return bool(
            self._aliases or self._decided or self._column.standing.words or self.rule or self._reference[1]
        )
