"""The settings that name columns, resolved against a dataset's columns."""

import difflib
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.rules import ROW_ID, Column, Denial, Predicate, Rule, parse_rules


def find_column(columns: Sequence[str], name: str, source: str) -> int:
    """A column's position, whatever the case and spacing of its name."""
    for form in (str, lambda text: "".join(text.casefold().split())):
        found = [place for place, column in enumerate(columns) if form(column) == form(name)]
        if len(found) == 1:
            return found[0]
    nearest = difflib.get_close_matches(name, columns, n=1, cutoff=0)
    raise InputError(f"{source}: there is no column {name!r}. Did you mean {nearest[0]!r}?")


class Schema:
    def __init__(self, columns: Sequence[str], settings: Settings) -> None:
        self._columns = list(columns)
        self._known_errors = settings.known_errors
        required = [columns[find_column(columns, name, "required")] for name in settings.required]
        self.rules: tuple[Rule, ...] = parse_rules(settings.rules, columns) + tuple(
            Denial(f"required {name}", (Predicate(Column(name), "EQ", ""),)) for name in required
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
