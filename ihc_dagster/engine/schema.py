"""The settings that name columns, resolved against a dataset's columns."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from ihc_dagster.columns import find_column
from ihc_dagster.engine.settings import Settings
from ihc_dagster.rules import ROW_ID, Column, Denial, Pattern, Predicate, Rule, parse_rules


class Schema:
    def __init__(self, columns: Sequence[str], settings: Settings) -> None:
        self._columns = list(columns)
        self._known_errors = settings.known_errors
        required = [columns[find_column(columns, name, "required")] for name in settings.required]
        self.rules: tuple[Rule, ...] = parse_rules(settings.rules, columns) + tuple(
            Denial(f"required {name}", (Predicate(Column(name), "EQ", ""),)) for name in required
        )
        self.rules += tuple(
            Pattern(text, columns[find_column(columns, name, "expectations")], expression)
            for text, name, expression in settings.restrictions
        )
        self.row_id = self._columns.index(ROW_ID) if ROW_ID in columns else None
        self.key = self.row_id if settings.key is None else find_column(columns, settings.key, "key")
        self.keys = {self.key, self.row_id} - {None}
        self.protected = {find_column(columns, name, "protected") for name in settings.protected}

    @cached_property
    def known_errors(self) -> dict[str, list[int]]:
        """The columns of the known errors, by row id."""
        listed = self._known_errors or ()
        places = {name: find_column(self._columns, name, "known errors") for name in {n for _, n in listed}}
        cells = defaultdict(list)
        for row, name in listed:
            cells[row.strip()].append(places[name])
        return dict(cells)
