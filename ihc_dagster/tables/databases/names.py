"""A dataset's column names in SQL, for the marts and for a sink."""

import re
from collections.abc import Collection, Sequence

DIGEST = "_ihc_digest"
"""A sink's extra column. It holds a hash of the row, by which a write knows that the row is there already."""
MAX_NAME_BYTES = 63
_RESERVED = {"_row", "_batch", "tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"}


def _truncate(name: str, size: int = MAX_NAME_BYTES) -> str:
    return name.encode()[:size].decode(errors="ignore")


def _numbering_prefix(name: str) -> str:
    """Return a name's start and an underscore, with room left for three digits."""
    return _truncate(name, MAX_NAME_BYTES - 4) + "_"


def sql_names(columns: Sequence[str]) -> list[str]:
    """Give names that a database keeps apart. PostgreSQL cuts a long one short, and others ignore case.

    >>> [name[-5:] for name in sql_names(["city", "_row", "x" * 70, "X" * 80])]
    ['city', 'row_2', 'xxxxx', 'XXX_2']
    """
    taken = {DIGEST}
    names = []
    for column in columns:
        name = _truncate(column)
        number = 1
        while name in _RESERVED or name.casefold() in taken:
            number += 1
            name = f"{_numbering_prefix(column)}{number}"
        taken.add(name.casefold())
        names.append(name)
    return names


def _stands_for(sql_name: str, column: str) -> bool:
    """Tell whether `sql_names` may have given a column this name."""
    if sql_name.casefold() == _truncate(column).casefold():
        return True
    may_be_numbered = len(column.encode()) >= MAX_NAME_BYTES or column.casefold() in {DIGEST, *_RESERVED}
    return may_be_numbered and bool(re.fullmatch(re.escape(_numbering_prefix(column)) + r"\d+", sql_name))


def renames(
    existing: Sequence[str], wanted: Sequence[str], columns: Sequence[str], aliases: Sequence[Collection[str]]
) -> list[tuple[str, str]]:
    """List the renames that bring a table's columns in line with the dataset's, in the order to make them.

    Args:
        existing: The table's columns.
        wanted: The SQL names of the dataset's `columns`.
        aliases: For each of the `columns`, the other names that it has had.

    >>> renames(["zip", "CITY", "mine"], ["postcode", "city"], ["postcode", "city"], [["zip"], []])
    [('zip', 'postcode'), ('CITY', 'city')]
    """
    present = set(existing)
    steps = []
    for old in existing:
        for new, column, former_names in zip(wanted, columns, aliases, strict=True):
            # A name that is still wanted is renamed only if it is a former name of this column.
            names = former_names if old in wanted else [*former_names, column]
            if new not in present and any(_stands_for(old, name) for name in names):
                steps.append((old, new))
                present.remove(old)
                present.add(new)
                break
    return steps
