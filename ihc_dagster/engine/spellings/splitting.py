"""Finding the items within a cell: those of a list, and the strings of nested JSON."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

SEPARATORS = ";|,/"
MIN_LISTS = 3
"""A column of lists has at least so many values with several items."""
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"(?P<colon>\s*:)?|[{}]')
"""A string, with its colon if it is a key, or a brace."""
Item = tuple[str, str]
"""The name of a field, and a text in it. All items of a list are in the field with the empty name."""


class ItemSyntax(Hashable, Protocol):
    """How a column's cells hold their items."""

    def split(self, text: str) -> list[Item]:
        """Return the items of a text."""

    def join(self, text: str, items: list[str]) -> str:
        """Write a text anew, with these in the place of its items."""


@dataclass(frozen=True)
class ListSyntax:
    """Items with a separator between them. A text with an empty item is left whole."""

    separator: str
    """With the spaces that the column usually puts around it."""

    def split(self, text: str) -> list[Item]:
        items = [piece.strip() for piece in _split_at(text, self.separator.strip())]
        if len(items) == 1 or not all(items):
            return [("", text)]
        return [("", item) for item in items]

    def join(self, _: str, items: list[str]) -> str:
        return self.separator.join(items)


def _split_at(text: str, separator: str) -> list[str]:
    """Split at a separator, but not within brackets, between digits or between single letters."""
    mark = re.escape(separator)
    return re.split(rf"(?!(?<=\d){mark}\d)(?!(?<=\b\w)/\w\b){mark}(?![^()]*\))", text)


def split_at_any_separator(text: str) -> list[str]:
    """Split a text at all of `SEPARATORS`.

    >>> split_at_any_separator("red, green/blue (n/a; 1,5)")
    ['red', 'green', 'blue (n/a; 1,5)']
    """
    pieces = [text]
    for separator in SEPARATORS:
        pieces = [part.strip() for piece in pieces for part in _split_at(piece, separator)]
    return pieces


@dataclass(frozen=True)
class JsonSyntax:
    """JSON objects and arrays, whose strings are the items. All else in a text stays exactly as it is."""

    def split(self, text: str) -> list[Item]:
        return [(path, json.loads(string[0])) for path, string in _json_strings(text)]

    def join(self, text: str, items: list[str]) -> str:
        strings = [string for _, string in _json_strings(text)]
        # From the last to the first, so that the positions of the others stay valid.
        for string, item in zip(reversed(strings), reversed(items), strict=True):
            if item != json.loads(string[0]):
                text = text[: string.start()] + json.dumps(item, ensure_ascii=False) + text[string.end() :]
        return text


def _json_strings(text: str) -> list[tuple[str, re.Match[str]]]:
    """Find each string of a JSON text that is not a key, with the path of keys that leads to it."""
    if not _is_json_container(text):
        return []
    path: list[str] = []
    strings = []
    for token in _JSON_TOKEN.finditer(text):
        if token[0] == "{":
            path.append("")
        elif token[0] == "}":
            path.pop()
        elif token["colon"]:
            path[-1] = token[0].removesuffix(token["colon"])
        else:
            strings.append((".".join(path), token))
    return strings


def _is_json_container(text: str) -> bool:
    if not text.startswith(("{", "[")):
        return False
    try:
        json.dumps(json.loads(text), ensure_ascii=False).encode()  # An escape may be half of a character.
    except (ValueError, RecursionError):
        return False
    return True


def _count_lists(texts: list[str], separator: str) -> int:
    """Count the texts that are lists with this separator, or return 0 if the column does not hold lists.

    Most items of real lists stand first in one value and later in another. That tells a list from a name with
    a comma, such as `Marsh, Ivan` or `Austin, TX`.
    """
    syntax = ListSyntax(separator)
    lists = []
    stands_first = defaultdict[str, set[bool]](set)
    for text in texts:
        items = [item.casefold().strip() for _, item in syntax.split(text)]
        for position, item in enumerate(items):
            stands_first[item].add(position == 0)
        if len(items) > 1:
            lists.append(items)
    if len(lists) < max(MIN_LISTS, len(texts) / 10):
        return 0
    moves = [len(stands_first[item]) > 1 and not item.isdecimal() for items in lists for item in items]
    return len(lists) if 2 * sum(moves) > len(moves) else 0


def detect_syntax(texts: list[str]) -> ItemSyntax | None:
    """Tell from a column's most frequent values how they hold items, or return None if they hold none."""
    if 2 * sum(map(_is_json_container, texts)) > len(texts):
        return JsonSyntax()
    joined = "\n".join(texts)
    list_counts = {mark: _count_lists(texts, mark) for mark in SEPARATORS if joined.count(mark) >= MIN_LISTS}
    if not any(list_counts.values()):
        return None
    mark = max(list_counts, key=list_counts.__getitem__)
    spacings = Counter(re.findall(rf" ?{re.escape(mark)} ?", joined))
    return ListSyntax(spacings.most_common(1)[0][0])
