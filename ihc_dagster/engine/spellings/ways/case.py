"""Capitals and small letters."""

import re

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.ways import spacing
from ihc_dagster.engine.spellings.ways.way import Pair, Way

_ADDRESS = re.compile(r"://|^www\.|^[/~]\S*/|\\")


def key(text: str) -> str | None:
    plain = spacing.key(text)
    return plain and (plain if _ADDRESS.search(plain) else plain.casefold())


def _is_symbol(word: str) -> bool:
    """Like Mb, mW, GBp or x7Gq, in which each letter's case is part of the name."""
    if re.fullmatch("[A-Z]{2}[a-z]", word):
        return True
    letters = sum(map(str.isalpha, word))
    mixed = word not in (word.lower(), word.upper())
    return mixed and (letters < 3 or (letters < len(word) and word[1:] != word[1:].lower()))


def odds(pair: Pair) -> float:
    spellings = zip(
        *(re.findall(r"[^\W_]+", spacing.key(thing.text) or "") for thing in pair.group), strict=False
    )
    words = [set(each) for each in spellings]
    differing = [each for each in words if len(each) > 1]
    # A short word within a phrase is no symbol (Attorney At Law), unless it follows a number (5 Mb).
    phrase = sum(len(each) == 1 and min(each).isalpha() for each in words) > 0
    symbols = differing and all(any(map(_is_symbol, each)) for each in differing) and not phrase
    return priors.DOUBTFUL if symbols else priors.HABIT


WAY = Way("differs only in case", key, odds)
