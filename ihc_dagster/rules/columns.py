"""Finding a column by the name that a person typed."""

import difflib
from collections.abc import Iterable, Mapping, Sequence

from ihc_dagster.errors import InputError


class ColumnNames(list[str]):
    """A dataset's column names. `former` maps the names that some had before a rename to their positions."""

    def __init__(self, names: Iterable[str] = (), former: Mapping[str, int] | None = None) -> None:
        super().__init__(names)
        self.former = {name: position for name, position in (former or {}).items() if position < len(self)}

    def former_names_of(self, position: int) -> list[str]:
        return [name for name, former_position in self.former.items() if former_position == position]

    def first(self, width: int) -> "ColumnNames":
        """Return the first `width` columns, with their former names."""
        return ColumnNames(self[:width], self.former)


def former_names(columns: Sequence[str]) -> dict[str, int]:
    """Return the positions by former name. A plain list of names has none."""
    return columns.former if isinstance(columns, ColumnNames) else {}


def find_column(columns: Sequence[str], name: str, location: str) -> int:
    """Return a column's position, whatever the case and spacing of its name, and by a former name too.

    Raises:
        InputError: No one column has that name. The message starts with `location`.

    >>> find_column(["id", "Zip Code"], "zipcode", "--key")
    1
    """
    current_names = {column: position for position, column in enumerate(columns)}
    for position_by_name in (current_names, former_names(columns)):
        for normalize in (str, without_case_and_spaces):
            matches = [
                position
                for column, position in position_by_name.items()
                if normalize(column) == normalize(name)
            ]
            if len(matches) == 1:
                return matches[0]
    nearest = difflib.get_close_matches(name, columns, n=1, cutoff=0)
    raise InputError(f"{location}: there is no column {name!r}. Did you mean {nearest[0]!r}?")


def without_case_and_spaces(name: str) -> str:
    return "".join(name.casefold().split())
