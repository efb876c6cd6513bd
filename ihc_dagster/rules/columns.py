"""Finding a column by the name that a person typed."""

import difflib
from collections.abc import Sequence

from ihc_dagster.errors import InputError


def find_column(columns: Sequence[str], name: str, source: str) -> int:
    """A column's position, whatever the case and spacing of its name."""
    for form in (str, lambda text: "".join(text.casefold().split())):
        found = [place for place, column in enumerate(columns) if form(column) == form(name)]
        if len(found) == 1:
            return found[0]
    nearest = difflib.get_close_matches(name, columns, n=1, cutoff=0)
    raise InputError(f"{source}: there is no column {name!r}. Did you mean {nearest[0]!r}?")
