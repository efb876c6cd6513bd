"""Column names: making a header's names unique, and matching a later file's to the first one's."""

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


def match_columns(expected: Sequence[str], found: Sequence[str], source: str) -> list[int]:
    """For each expected column, its position in `found`, ignoring order, case and spacing.

    Closer spellings are paired first, and equal names in the order they come.

    Raises:
        InputError: `found` lacks a column or has a new one. The message starts with `source`.
    """
    positions: dict[int, int] = {}
    free = list(range(len(found)))
    spellings: tuple[Callable[[str], str], ...] = (str, _folded, _unspaced)
    for spell in spellings:
        waiting: dict[str, list[int]] = {}
        for position in free:
            waiting.setdefault(spell(found[position]), []).append(position)
        for index, name in enumerate(expected):
            if index not in positions and (matches := waiting.get(spell(name))):
                positions[index] = matches.pop(0)
                free.remove(positions[index])

    missing = [name for index, name in enumerate(expected) if index not in positions]
    new = [found[position] for position in free]
    if missing or new:
        differences = "; ".join(
            f"{kind}: {', '.join(map(repr, names))}"
            for kind, names in (("missing", missing), ("new", new))
            if names
        )
        raise InputError(
            f"{source}: its columns differ from the dataset's ({differences}). "
            "Give it the same columns, or clean it as a dataset of its own."
        )
    return [positions[index] for index in range(len(expected))]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _unspaced(name: str) -> str:
    return "".join(_folded(name).replace("_", " ").split())
