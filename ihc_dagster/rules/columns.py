"""Finding a column by the name that a person typed."""

import difflib
from collections.abc import Iterable, Mapping, Sequence

from ihc_dagster.errors import InputError


class ColumnNames(list[str]):
    """A dataset's columns. `former` has the places of the names that some had before a rename."""

    def __init__(self, names: Iterable[str] = (), former: Mapping[str, int] | None = None) -> None:
        super().__init__(names)
        self.former = {name: place for name, place in (former or {}).items() if place < len(self)}

    def former_names_of(self, place: int) -> list[str]:
        return [name for name, own in self.former.items() if own == place]

    def first(self, width: int) -> "ColumnNames":
        return ColumnNames(self[:width], self.former)


def former_names(columns: Sequence[str]) -> dict[str, int]:
    return columns.former if isinstance(columns, ColumnNames) else {}


def find_column(columns: Sequence[str], name: str, source: str) -> int:
    """A column's position, whatever the case and spacing of its name, and by a former name too."""
    for names in ({column: place for place, column in enumerate(columns)}, former_names(columns)):
        for form in (str, lambda text: "".join(text.casefold().split())):
            found = [place for column, place in names.items() if form(column) == form(name)]
            if len(found) == 1:
                return found[0]
    nearest = difflib.get_close_matches(name, columns, n=1, cutoff=0)
    raise InputError(f"{source}: there is no column {name!r}. Did you mean {nearest[0]!r}?")
