"""The same words in another order: `Marsh, Ivan` and `Ivan Marsh`."""

import re

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Pair
from ihc_dagster.engine.spellings.ways import punctuation
from ihc_dagster.engine.spellings.ways.way import Way

_RELATION = re.compile(
    r"[/>→+:;|&]|\s-|-\s|\b(?:to|from|vs?|x|and|or|at|on|in|for|per|over|then|not)\b", re.IGNORECASE
)
"""With these, what comes first is part of the meaning: a route, a match, a first and a second colour."""
MOST_WORDS = 5


def key(text: str) -> tuple[str, ...] | None:
    words = punctuation.words(text)
    numbers = sum(not word.isalpha() for word in words)
    if not 2 <= len(words) <= MOST_WORDS or numbers > 1 or _RELATION.search(text):
        return None
    return tuple(sorted(words))


def odds(pair: Pair) -> float:
    first, second = (re.split(r"[\s,]+", text.casefold().strip()) for text in pair.texts)
    if sorted(part for part in first if "-" in part) != sorted(part for part in second if "-" in part):
        return 0  # Leeds-York
    commas = sum("," in text for text in pair.texts)
    if commas == 1:
        return priors.LIKELY
    if commas or max(map(len, first)) < 3:
        return priors.UNLIKELY
    # A slip is rare. Where both orders are common, they more likely mean something.
    return pair.grammar * (1 - pair.rare.rows / pair.frequent.rows) ** 8 + priors.DOUBTFUL


WAY = Way("has the same words in another order", key, odds)
