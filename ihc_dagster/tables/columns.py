"""Column names: making a header's names unique, and matching a later file's to the first one's."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from ihc_dagster.errors import InputError


def unique_names(header: Sequence[str]) -> list[str]:
    """Trimmed, non-blank names that differ by more than case, since rules ignore case."""
    written = [" ".join(name.split()) for name in header]
    reserved = {_folded(name) for name in written}
    taken: set[str] = set()
    names = []
    for position, own in enumerate(written, 1):
        name = stem = own or f"column_{position}"
        copy = 1
        # An invented name must not take that of a real column further right.
        while _folded(name) in taken or (name != own and _folded(name) in reserved):
            copy += 1
            name = f"{stem}_{copy}"
        taken.add(_folded(name))
        names.append(name)
    return names


def pair_columns(expected: Sequence[str], found: Sequence[str]) -> dict[int, int]:
    """For the expected columns that `found` has, their positions in it, ignoring case, spacing and
    punctuation.

    Closer spellings are paired first, and equal names in the order they come.

    >>> pair_columns(["Zip-Code", "c#", "city"], ["CITY", "c", "zip_code"])
    {2: 0, 0: 2}
    """
    positions: dict[int, int] = {}
    free = list(range(len(found)))
    spellings: tuple[Callable[[str], str], ...] = (str, _folded, _unspaced, _unpunctuated)
    for spell in spellings:
        waiting: dict[str, list[int]] = {}
        for position in free:
            waiting.setdefault(spell(found[position]), []).append(position)
        for index, name in enumerate(expected):
            if index not in positions and (matches := waiting.get(spell(name))):
                positions[index] = matches.pop(0)
                free.remove(positions[index])
    return positions


def differences(missing: Sequence[str], new: Sequence[str]) -> str:
    both = ("missing", missing), ("new", new)
    return "; ".join(f"{kind}: {', '.join(map(repr, names))}" for kind, names in both if names)


def match_columns(expected: Sequence[str], found: Sequence[str], source: str) -> list[int]:
    """For each expected column, its position in `found`.

    Raises:
        InputError: `found` lacks a column or has a new one. The message starts with `source`.
    """
    positions = pair_columns(expected, found)
    missing = [name for index, name in enumerate(expected) if index not in positions]
    new = [name for position, name in enumerate(found) if position not in positions.values()]
    if missing or new:
        raise InputError(
            f"{source}: its columns differ from the dataset's ({differences(missing, new)}). "
            "Give it the same columns, or clean it as a dataset of its own."
        )
    return [positions[index] for index in range(len(expected))]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _unspaced(name: str) -> str:
    return "".join(_folded(name).replace("_", " ").split())


def _unpunctuated(name: str) -> str:
    """Signs that name a unit or a count stay: `share %` is no `share #`."""
    return re.sub(r"""[-.,:;/\\'"’()\[\]{}?!*]""", "", _unspaced(name)) or name
