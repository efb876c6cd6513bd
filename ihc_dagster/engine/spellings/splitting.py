"""Finding the items within a cell: those of a list, and the texts of nested JSON."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

SEPARATORS = ";|,/"
LEAST_LISTS = 3
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"(\s*:)?|[{}]')
Item = tuple[str, str]
"""A field, and the text that stands in it."""


class Syntax(Hashable, Protocol):
    def split(self, text: str) -> list[Item]: ...

    def join(self, text: str, items: list[str]) -> str:
        """Write a text anew, with these in the place of its items."""


@dataclass(frozen=True)
class Lists:
    separator: str
    """With the spaces that the column usually puts around it."""

    def split(self, text: str) -> list[Item]:
        items = [item.strip() for item in _pieces(text, self.separator.strip())]
        return [("", item) for item in (items if len(items) > 1 and all(items) else [text])]

    def join(self, _: str, items: list[str]) -> str:
        return self.separator.join(items)


def _pieces(text: str, separator: str) -> list[str]:
    """Split at a separator, but not within brackets, between digits or between single letters."""
    mark = re.escape(separator)
    return re.split(rf"(?!(?<=\d){mark}\d)(?!(?<=\b\w)/\w\b){mark}(?![^()]*\))", text)


@dataclass(frozen=True)
class Nested:
    def split(self, text: str) -> list[Item]:
        return [(field, json.loads(found[0])) for field, found in self._texts(text)]

    def join(self, text: str, items: list[str]) -> str:
        for (_, found), item in reversed(list(zip(self._texts(text), items, strict=True))):
            if item != json.loads(found[0]):
                text = text[: found.start()] + json.dumps(item, ensure_ascii=False) + text[found.end() :]
        return text

    @staticmethod
    def _texts(text: str) -> list[tuple[str, re.Match[str]]]:
        """Find each text that is no key, with the path of keys to it."""
        path, texts = list[str](), []
        for found in _TOKEN.finditer(text) if _is_nested(text) else ():
            if found[0] == "{":
                path.append("")
            elif found[0] == "}":
                path.pop()
            elif found[1]:
                path[-1] = found[0].removesuffix(found[1])
            else:
                texts.append((".".join(path), found))
        return texts


def _is_nested(text: str) -> bool:
    if not text.startswith(("{", "[")):
        return False
    try:
        json.dumps(json.loads(text), ensure_ascii=False).encode()  # An escape may be half of a character.
    except (ValueError, RecursionError):
        return False
    return True


def _free_items(texts: list[str], separator: str) -> int:
    """Count the lists, if many of their items stand first in one value and later in another.

    That tells a list from a name with a comma, such as `Marsh, Ivan` or `Austin, TX`.
    """
    lists = [[item.casefold().strip() for _, item in Lists(separator).split(text)] for text in texts]
    places = defaultdict[str, set[bool]](set)
    for items in lists:
        for place, item in enumerate(items):
            places[item].add(place == 0)
    several = [items for items in lists if len(items) > 1]
    free = [len(places[item]) > 1 and not item.isdecimal() for items in several for item in items]
    return (
        len(several) if len(several) >= max(LEAST_LISTS, len(texts) / 10) and 2 * sum(free) > len(free) else 0
    )


def syntax_of(texts: list[str]) -> Syntax | None:
    """Tell from a column's most frequent values whether they hold items."""
    if 2 * sum(map(_is_nested, texts)) > len(texts):
        return Nested()
    joined = "\n".join(texts)
    lists = {mark: _free_items(texts, mark) for mark in SEPARATORS if joined.count(mark) >= LEAST_LISTS}
    if not any(lists.values()):
        return None
    mark = max(lists, key=lists.__getitem__)
    return Lists(Counter(re.findall(rf" ?{re.escape(mark)} ?", joined)).most_common(1)[0][0])


def other_pieces(item: str) -> list[str]:
    """Split an item of a list at the separators that its column does not use."""
    pieces = [item]
    for mark in SEPARATORS:
        pieces = [piece.strip() for each in pieces for piece in _pieces(each, mark)]
    return pieces
