"""Reading quoted text, and writing column names so that they read back."""

import re
from collections.abc import Sequence

# Possessive quantifiers keep an unclosed quote from backtracking. Word processors curl quotes in
# either direction, and sometimes only the first of a pair.
QUOTED = (
    r'"(?:[^"]|"")*+"'
    r"|'(?:[^']|'')*+'"
    r"|`(?:[^`]|``)*+`"
    r'|[“”„][^“”"]*+[“”"]'
    r"|[‘’‚][^‘’']*+[‘’']"
)
QUOTES = "\"'`“”„‘’‚"

_KEYWORDS = frozenset(
    {"and", "from", "if", "in", "is", "matches", "never", "or", "required", "when", "where"}
)
_ESCAPE = re.compile(r"\\([nr\\])")
_ESCAPED = {"n": "\n", "r": "\r", "\\": "\\"}
_TO_BACKTICKS = str.maketrans({"`": "``", "\\": "\\\\", "\n": "\\n", "\r": "\\r"})


def unquote(quoted: str) -> str:
    """Return the text inside a match of `QUOTED`, with its escapes undone."""
    quote, inside = quoted[0], quoted[1:-1]
    if quote in "\"'`":
        inside = inside.replace(quote * 2, quote)
    if quote == "`":  # A header may hold a line break, and a rule may not.
        return _ESCAPE.sub(lambda match: _ESCAPED[match[1]], inside)
    return inside


def quote_name(name: str) -> str:
    """Write a column's name for a rule, in backticks unless it is a plain word."""
    if re.fullmatch(r"\w+", name) and name.lower() not in _KEYWORDS:
        return name
    return f"`{name.translate(_TO_BACKTICKS)}`"


def format_dependency(left: Sequence[str], right: Sequence[str]) -> str:
    """Write "the `left` columns determine the `right` ones" as a rule.

    >>> format_dependency(["zip code"], ["city", "state"])
    '`zip code` -> city, state'
    """
    return f"{', '.join(map(quote_name, left))} -> {', '.join(map(quote_name, right))}"
