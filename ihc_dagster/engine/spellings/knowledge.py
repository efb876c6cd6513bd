"""What users have said about a column's values: aliases, decisions, reference tables and typed rules."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from rapidfuzz import process
from rapidfuzz.distance import OSA

from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.spellings.column import ColumnValues, DistinctValues, weighted_share
from ihc_dagster.engine.spellings.keyers import case
from ihc_dagster.engine.spellings.placeholders import is_always_placeholder
from ihc_dagster.engine.text.folding import lookup_key
from ihc_dagster.engine.text.quantities import parse_quantity
from ihc_dagster.engine.text.types import proven_date_order, standard_form
from ihc_dagster.engine.text.vocabularies import entries_of
from ihc_dagster.rules import TypeRule

MIN_TYPO_LENGTH = 6
"""In a shorter text, one wrong letter leaves too little to go by."""


class PrescribedForm(NamedTuple):
    """The form that follows for a value from what users have said."""

    form: str
    kind: str
    reason: str


class ReferenceNames(NamedTuple):
    """The values that reference files list for a column."""

    rule_text: str
    """The first rule that names such a file."""
    by_key: dict[str, str]
    """Each listed value by its `lookup_key` key."""


def _unambiguous(pairs: Iterable[tuple[str | None, str]]) -> dict[str, str]:
    """Make a dict of (key, value) pairs, without the keys that are empty or have several values."""
    values_by_key = defaultdict(set)
    for key, value in pairs:
        values_by_key[key].add(value)
    return {key: values.pop() for key, values in values_by_key.items() if key and len(values) == 1}


def _unit_of(text: str) -> str | None:
    number = parse_quantity(text)
    return number.unit if number else None


def _proves_decimal_comma(text: str) -> bool:
    number = parse_quantity(text)
    return number is not None and list(number.values) == [","] and "," in number.digits


def _correct_typo(text: str, standard_by_name: dict[str, str]) -> str | None:
    """Return the standard form of the names that are one edit from a text, if they all have the same."""
    key = lookup_key(text)
    if len(key) < MIN_TYPO_LENGTH or not key.isalpha():
        return None
    matches = process.extract(key, standard_by_name.keys(), scorer=OSA.distance, score_cutoff=1)
    forms = {standard_by_name[name] for name, _, _ in matches}
    return forms.pop() if len(forms) == 1 else None


class UserKnowledge:
    """Answers which forms users have prescribed for a column's values, and which forms their rules allow."""

    def __init__(self, column: ColumnValues) -> None:
        state = column.state
        self._column = column
        self._aliases = state.column_settings.aliases[column.index]
        self._decisions = column.spelling_map.decided_values
        self._constraints = [rule for rule in rulebook(state).constraints if rule.reads == [column.index]]
        """The rules that read no other column."""
        self.typed_rule = state.column_settings.types.get(column.index)
        self.listed_values = rulebook(state).listed(column.index)
        """The values that a rule names. No two of them are merged."""
        self.ignore_previous_forms = state.inherited
        """The forms so far are those of an earlier version of the engine, and are chosen again."""

    @property
    def is_empty(self) -> bool:
        """Whether users have said nothing from which a form could follow."""
        return not (
            self._aliases
            or self._decisions
            or self._column.spelling_map.decided_words
            or self.typed_rule
            or self.reference.by_key
        )

    def allows(self, text: str) -> bool:
        """Tell whether the column's own rules accept a text."""
        return all(constraint.allows(text) for constraint in self._constraints)

    def prescribed_forms(self, values: DistinctValues) -> dict[int, PrescribedForm]:
        """Return, by code, the forms that follow from what users said, for the column's values or items."""
        if self.is_empty:
            return {}
        forms = {}
        for code in values.present.tolist():
            prescription = self._prescribed_form(values.texts[code])
            if prescription:
                forms[code] = prescription
        return forms

    def _prescribed_form(self, text: str) -> PrescribedForm | None:
        if text in self._mappings:
            return self._mappings[text]
        if text in self._mapping_targets:
            return PrescribedForm(text, "spelling", "")
        form = self._caseless_mappings.get(case.key(text) or "")
        if form is not None and form in self._mapping_targets and len(text) > 2:
            return PrescribedForm(form, "spelling", "is an alias of it, but for case or spacing")
        if is_always_placeholder(text) or self._column.state.column_settings.is_null(text):
            return None
        return self._form_under_typed_rule(text) or self._form_in_reference(text)

    # Aliases and decisions

    @cached_property
    def _mappings(self) -> dict[str, PrescribedForm]:
        """By value: what an alias or a decision says that it means. A decision overrides an alias."""
        mappings = {}
        for value, meaning in self._aliases.items():
            mappings[value] = PrescribedForm(meaning, "spelling", "is an alias of it")
        for value, meaning in self._decisions.items():
            mappings[value] = PrescribedForm(meaning, "decision", "was decided by a person")
        for value, mapping in mappings.items():  # If a means b, and b means c, then a means c.
            form = mapping.form
            visited = {value}
            while form in mappings and form not in visited:
                visited.add(form)
                form = mappings[form].form
            mappings[value] = mapping._replace(form=form)
        return mappings

    @cached_property
    def _mapping_targets(self) -> set[str]:
        """The texts that some other value means."""
        return {mapping.form for value, mapping in self._mappings.items() if mapping.form != value}

    @cached_property
    def _caseless_mappings(self) -> dict[str, str]:
        return _unambiguous((case.key(value), mapping.form) for value, mapping in self._mappings.items())

    def must_stay_alone(self, text: str) -> bool:
        """Tell whether a user said that a value means itself, and mapped no other value to it."""
        mapping = self._mappings.get(text)
        return mapping is not None and mapping.form == text and text not in self._mapping_targets

    # Typed rules

    def _form_under_typed_rule(self, text: str) -> PrescribedForm | None:
        rule = self._rule_with_date_order
        if not rule:
            return None
        kind = "format"
        if rule.type == "number":
            form = standard_form(rule, text, self._droppable_unit, decimal_commas=self._has_decimal_commas)
        else:
            form = standard_form(rule, text)
        if form is None and rule.type not in ("number", "date"):
            kind = "typo"
            form = _correct_typo(text, self._standard_by_name(rule))
        if form is None:
            return None
        if rule.type == "boolean":
            form = self._in_case_of_first_boolean(form)
        return PrescribedForm(form, kind, f"is written so under the rule `{rule.text}`")

    def _standard_by_name(self, rule: TypeRule) -> dict[str, str]:
        """Return the standard form of each name in the vocabulary that a rule names."""
        return self._column.state.cached(
            rule, 0, lambda: {name: entry.standard for name, entry in entries_of(rule.type).items()}
        )

    def _in_case_of_first_boolean(self, form: str) -> str:
        """Write `true` or `false` in the case of the column's first value, if that is one of the two."""
        first_value = self._column.texts[1]
        if first_value in ("True", "False"):
            return form.title()
        return form.upper() if first_value in ("TRUE", "FALSE") else form

    @cached_property
    def _rule_with_date_order(self) -> TypeRule | None:
        """The typed rule. A date rule that names no order takes the one that the column proves."""
        rule = self.typed_rule
        if rule and rule.type == "date" and not rule.option:
            return replace(rule, option=proven_date_order(text for text, _ in self._column.frequent))
        return rule

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return any(_proves_decimal_comma(text) for text, _ in self._column.frequent)

    @cached_property
    def _droppable_unit(self) -> str:
        """The column's one unit, which a number rule may drop; empty if there is none."""
        column = self._column
        units = column.vocabulary.derive_for("units", object, _unit_of, column.present)
        counts = column.counts[column.present]
        rows_by_unit = {unit: counts[units == unit].sum() for unit in set(units) - {None, ""}}
        if not rows_by_unit:
            return ""
        main_unit: str = max(sorted(rows_by_unit), key=rows_by_unit.__getitem__)
        main_rows = rows_by_unit[main_unit]
        # A lone cell in another unit is a stray, and stays. Two are a mix, and then no unit is dropped.
        other_rows = sum(rows_by_unit.values()) - main_rows
        if other_rows > min(1, main_rows / 100):
            return ""
        # `5k` and `5%` scale their number. They are a unit only where most cells have them.
        scales = len(main_unit) == 1 and main_unit not in "$¥₹₩₽"
        bare_rows = counts[units == ""].sum()
        return "" if scales and main_rows <= bare_rows else main_unit

    # Reference tables

    @cached_property
    def reference(self) -> ReferenceNames:
        """The values that reference files list for this column."""
        state = self._column.state
        index = self._column.index

        def read_names() -> ReferenceNames:
            rules = [rule for rule in rulebook(state).constraints if rule.from_file and index in rule.columns]
            names = (name for rule in rules for name in rule.lists(index))
            by_key = _unambiguous((lookup_key(name), name) for name in names)
            return ReferenceNames(rules[0].text if rules else "", by_key)

        return state.cached(("reference", index), 0, read_names)

    @cached_property
    def required_names(self) -> list[str]:
        """The names of a reference list that must hold every value. A table of pairs need not hold all."""
        is_complete = any(constraint.from_file for constraint in self._constraints)
        return list(self.reference.by_key.values()) if is_complete else []

    @cached_property
    def _reference_covers_column(self) -> bool:
        names = self.reference.by_key
        return (
            bool(names)
            and weighted_share(self._column.frequent, lambda text: lookup_key(text) in names) >= 0.5
        )

    def _form_in_reference(self, text: str) -> PrescribedForm | None:
        if not (self._reference_covers_column or self.required_names) or text in self.listed_values:
            return None
        form = self.reference.by_key.get(lookup_key(text))
        if not form:
            return None
        return PrescribedForm(form, "spelling", f"is listed so under the rule `{self.reference.rule_text}`")
