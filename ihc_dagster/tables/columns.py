"""Column names: making a header's names unique, and matching a later file's to the first one's."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from ihc_dagster.errors import InputError


def unique_names(header: Sequence[str]) -> list[str]:
    """Return trimmed names that are not blank, and that differ by more than case, since rules ignore case.

    >>> unique_names(["zip", "", "ZIP"])
    ['zip', 'column_2', 'ZIP_2']
    """
    written = [" ".join(name.split()) for name in header]
    reserved = {_casefolded(name) for name in written}
    taken: set[str] = set()
    names = []
    for position, original in enumerate(written, 1):
        name = stem = original or f"column_{position}"
        copy = 1
        # An invented name must not take that of a real column further right.
        while _casefolded(name) in taken or (name != original and _casefolded(name) in reserved):
            copy += 1
            name = f"{stem}_{copy}"
        taken.add(_casefolded(name))
        names.append(name)
    return names


def pair_columns(expected: Sequence[str], actual: Sequence[str]) -> dict[int, int]:
    """Map the position of each expected column to its position in `actual`, where that has it.

    Case, spacing and punctuation are ignored. Closer spellings are paired first, and equal names in the order
    in which they come.

    >>> pair_columns(["Zip-Code", "c#", "city"], ["CITY", "c", "zip_code"])
    {2: 0, 0: 2}
    """
    positions: dict[int, int] = {}
    free = list(range(len(actual)))
    normalizers: tuple[Callable[[str], str], ...] = (str, _casefolded, _unspaced, _unpunctuated)
    for normalize in normalizers:
        free_by_name: dict[str, list[int]] = {}
        for position in free:
            free_by_name.setdefault(normalize(actual[position]), []).append(position)
        for index, name in enumerate(expected):
            matches = free_by_name.get(normalize(name))
            if index not in positions and matches:
                positions[index] = matches.pop(0)
                free.remove(positions[index])
    return positions


def describe_differences(missing: Sequence[str], new: Sequence[str]) -> str:
    """List columns for a message, as in `missing: 'fax'; new: 'email'`."""
    names_by_label = {"missing": missing, "new": new}
    return "; ".join(
        f"{label}: {', '.join(map(repr, names))}" for label, names in names_by_label.items() if names
    )


def match_columns(expected: Sequence[str], actual: Sequence[str], table_name: str) -> list[int]:
    """Return the position in `actual` of each expected column.

    Raises:
        InputError: `actual` lacks a column or has a new one. The message starts with `table_name`.
    """
    positions = pair_columns(expected, actual)
    missing = [name for index, name in enumerate(expected) if index not in positions]
    new = [name for position, name in enumerate(actual) if position not in positions.values()]
    if missing or new:
        raise InputError(
            f"{table_name}: its columns differ from the dataset's ({describe_differences(missing, new)}). "
            "Give it the same columns, or clean it as a dataset of its own."
        )
    return [positions[index] for index in range(len(expected))]


def _casefolded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _unspaced(name: str) -> str:
    return "".join(_casefolded(name).replace("_", " ").split())


def _unpunctuated(name: str) -> str:
    """Drop punctuation, but keep signs that name a unit or a count: `share %` is not `share #`."""
    return re.sub(r"""[-.,:;/\\'"’()\[\]{}?!*]""", "", _unspaced(name)) or name
