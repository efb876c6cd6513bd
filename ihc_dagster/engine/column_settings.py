"""The settings that name columns, resolved against a dataset's columns."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import pyarrow as pa

from ihc_dagster.engine.row_keys import key_columns
from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.rules import ROW_ID, ColumnRef, Denial, Predicate, Rule, TypeRule, ValueSet, parse_rules
from ihc_dagster.rules.columns import find_column, former_names

if TYPE_CHECKING:
    from ihc_dagster.expectations import Expectation

TRIED_ROWS = 5000


class ColumnSettings:
    """The rules, keys and other settings, with column numbers in place of names."""

    def __init__(self, columns: Sequence[str], settings: Settings) -> None:
        self._columns = columns
        self._nulls = {"", *(null.strip() for null in settings.nulls)}
        self._known_errors = settings.known_errors
        self._suite = settings.expectations
        self._references = dict(settings.references)
        self.rules = self._read_rules(settings)
        self.types = {columns.index(rule.column): rule for rule in self.rules if isinstance(rule, TypeRule)}
        self.aliases = self._read_aliases(settings)
        """By column: what each aliased value means."""
        self.row_id = columns.index(ROW_ID) if ROW_ID in columns else None
        self.key = key_columns(columns, settings)
        self.keys = {self.row_id, *(self.key if len(self.key) == 1 else ())} - {None}
        """The columns that are no evidence. The parts of a longer key repeat, and so they are evidence."""
        self.protected = {
            *self.key,
            *(find_column(columns, name, "protected") for name in settings.protected),
        }
        self.applied = self._read_applied(settings)
        """By column: the kinds of repair that are made, or None for all."""
        for name in settings.bookkeeping:
            with suppress(InputError):  # The column may come with a later batch.
                self.protected.add(find_column(columns, name, "bookkeeping"))

    def _read_rules(self, settings: Settings) -> tuple[Rule, ...]:
        """Return the written rules, and one more for each `required` column."""
        columns = self._columns
        required = [columns[find_column(columns, name, "required")] for name in settings.required]
        rules = [self._with_values(rule) for rule in parse_rules(settings.rules, columns)]
        rules += [Denial(f"required {name}", (Predicate(ColumnRef(name), "EQ", ""),)) for name in required]
        return tuple(rules)

    def _read_aliases(self, settings: Settings) -> list[dict[str, str]]:
        names = {name for name, _, _ in settings.aliases}
        column_of = {name: find_column(self._columns, name, "aliases") for name in names}
        aliases: list[dict[str, str]] = [{} for _ in self._columns]
        for name, value, means in settings.aliases:
            aliases[column_of[name]][value] = means
        return aliases

    def _read_applied(self, settings: Settings) -> list[frozenset[str] | None]:
        by_name = {name: frozenset(kinds) for name, kinds in (settings.apply or {}).items()}
        applied: list[frozenset[str] | None] = [by_name.pop("default", None)] * len(self._columns)
        for name, kinds in by_name.items():
            applied[find_column(self._columns, name, "apply")] = kinds
        return applied

    def is_null(self, text: str) -> bool:
        return text.strip() in self._nulls

    def reference(self, file: str, names: list[str]) -> Iterator[tuple[str, ...]]:
        """Return the rows of a reference table, in these columns."""
        table = json.loads(self._references[file])

        def read_column(name: str) -> list[str]:
            # The file has the name that the rule gave, which the column may no longer have.
            column = self._columns.index(name)
            for former_name in [
                old for old, number in former_names(self._columns).items() if number == column
            ]:
                with suppress(InputError):
                    return list(table[list(table)[find_column(list(table), former_name, file)]])
            return list(table[list(table)[find_column(list(table), name, file)]])

        return zip(*map(read_column, names), strict=True)

    def _with_values(self, rule: Rule) -> Rule:
        """Fill in the values of a rule that takes them from a file."""
        if isinstance(rule, ValueSet) and rule.file:
            return replace(
                rule, values=tuple(text for (text,) in self.reference(rule.file, [rule.column]) if text)
            )
        return rule

    @cached_property
    def expectations(self) -> list["Expectation"]:
        if not self._suite:
            return []
        from ihc_dagster.expectations import read_suite

        return read_suite(self._suite, self._columns)

    def try_expectations(self, rows: pa.Table) -> None:
        """Refuse a suite that cannot be evaluated on the dataset's first rows."""
        if self.expectations:
            frame = rows.slice(0, TRIED_ROWS).rename_columns(list(self._columns)).to_pandas().astype(object)
            frame = frame.mask(frame.map(self.is_null), "")
            for expectation in self.expectations:
                expectation.try_on(frame)

    @cached_property
    def known_errors(self) -> dict[str, list[int]]:
        """The columns of the known errors, by row id."""
        errors = self._known_errors or ()
        column_of = {
            name: find_column(self._columns, name, "known errors") for name in {n for _, n in errors}
        }
        cells = defaultdict(list)
        for row, name in errors:
            cells[row.strip()].append(column_of[name])
        return dict(cells)
