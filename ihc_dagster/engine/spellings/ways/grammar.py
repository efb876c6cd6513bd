"""An article, an `and` or a plural."""

import re

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Pair
from ihc_dagster.engine.spellings.ways import punctuation
from ihc_dagster.engine.spellings.ways.way import Way
from ihc_dagster.engine.text.frequencies import commonness

ARTICLES = frozenset(["an", "le", "la", "les", "el", "los", "las", "il", "der", "die", "das"])
"""Only at the start. `the` counts anywhere, and `a` only before a small letter: A Positive is a name."""
_PLURAL = re.compile(r"(?<=[a-z]{2})(?:(?<=[^aeiou])(?:ies|ie|y)|(?<=[sxzho])es?|(?<=[a-z][a-rt-z])s)$")


def _words(text: str) -> list[str]:
    words = list(punctuation.words(text))
    if len(words) > 1 and (words[0] in ARTICLES or re.match(r"\s*[Aa] [a-z]{3}", text)):
        words = words[1:]
    return [
        word
        for at, word in enumerate(words)
        if word != "the" and (word != "and" or not 0 < at < len(words) - 1)
    ]


def key(text: str) -> str | None:
    return " ".join(_PLURAL.sub("", word) for word in _words(text)) or None


def _is_plural(one: str, many: str) -> bool:
    return many in (f"{one}s", f"{one}es") or (one.endswith("y") and many == f"{one[:-1]}ies")


def odds(pair: Pair) -> float:
    both = zip(*map(_words, pair.texts), strict=False)
    differing = [sorted(two, key=len) for two in both if two[0] != two[1]]
    if not all(_is_plural(*two) for two in differing):
        return 0
    # Only words have plurals. Otherwise one is a code, a name, or the other mistyped.
    if not all(min(map(commonness, two)) > priors.WORD - 1 for two in differing):
        return priors.UNLIKELY
    among_names = len(pair.column.present) > priors.CROWD and all(
        text.isalpha() and not text.islower() for text in pair.texts
    )
    return priors.UNLIKELY if among_names else pair.grammar * pair.column.repeats  # Andre and Andres


WAY = Way("differs only in a plural or an article", key, odds)
