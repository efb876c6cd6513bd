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
from ihc_dagster.rules import ROW_ID, Column, Denial, Predicate, Rule, Typed, ValueSet, parse_rules
from ihc_dagster.rules.columns import find_column, former_names

if TYPE_CHECKING:
    from ihc_dagster.expectations import Expectation

TRIED_ROWS = 5000


class ColumnSettings:
    def __init__(self, columns: Sequence[str], settings: Settings) -> None:
        self._columns, self._nulls = columns, {"", *(null.strip() for null in settings.nulls)}
        self._known_errors, self._suite = settings.known_errors, settings.expectations
        required = [columns[find_column(columns, name, "required")] for name in settings.required]
        self._references = dict(settings.references)
        self.rules: tuple[Rule, ...] = tuple(
            map(self._with_values, parse_rules(settings.rules, columns))
        ) + tuple(Denial(f"required {name}", (Predicate(Column(name), "EQ", ""),)) for name in required)
        self.types = {
            self._columns.index(rule.column): rule for rule in self.rules if isinstance(rule, Typed)
        }
        self.aliases: list[dict[str, str]] = [{} for _ in columns]
        places = {
            name: find_column(columns, name, "aliases") for name in {line[0] for line in settings.aliases}
        }
        for name, value, means in settings.aliases:
            self.aliases[places[name]][value] = means
        self.row_id = self._columns.index(ROW_ID) if ROW_ID in columns else None
        self.key = key_columns(columns, settings)
        self.keys = {self.row_id, *(self.key if len(self.key) == 1 else ())} - {None}
        """The columns that are no evidence. The parts of a longer key repeat, and so they are evidence."""
        self.protected = {
            *self.key,
            *(find_column(columns, name, "protected") for name in settings.protected),
        }
        by_name = {name: frozenset(kinds) for name, kinds in (settings.apply or {}).items()}
        self.applied: list[frozenset[str] | None] = [by_name.pop("default", None)] * len(columns)
        """By column: the kinds of repair that are made, or None for all."""
        for name, kinds in by_name.items():
            self.applied[find_column(columns, name, "apply")] = kinds
        for name in settings.bookkeeping:
            with suppress(InputError):  # The column may come with a later batch.
                self.protected.add(find_column(columns, name, "bookkeeping"))

    def is_null(self, text: str) -> bool:
        return text.strip() in self._nulls

    def reference(self, file: str, names: list[str]) -> Iterator[tuple[str, ...]]:
        """The rows of a reference table, in these columns."""
        table = json.loads(self._references[file])

        def listed(name: str) -> list[str]:
            """The file has the name that the rule gave, which the column may no longer have."""
            place = self._columns.index(name)
            for each in [old for old, at in former_names(self._columns).items() if at == place]:
                with suppress(InputError):
                    return list(table[list(table)[find_column(list(table), each, file)]])
            return list(table[list(table)[find_column(list(table), name, file)]])

        return zip(*map(listed, names), strict=True)

    def _with_values(self, rule: Rule) -> Rule:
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
        listed = self._known_errors or ()
        places = {name: find_column(self._columns, name, "known errors") for name in {n for _, n in listed}}
        cells = defaultdict(list)
        for row, name in listed:
            cells[row.strip()].append(places[name])
        return dict(cells)
