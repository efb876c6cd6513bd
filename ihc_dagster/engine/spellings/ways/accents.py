"""Accents that were left out, or spelled as two letters."""

from itertools import combinations

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.ways import case
from ihc_dagster.engine.spellings.ways.way import Pair, Way
from ihc_dagster.engine.text.folding import with_umlauts_spelled_out, without_accents


def key(text: str) -> str | None:
    plain = case.key(text)
    return plain and without_accents(plain)


def _spelled_out(text: str) -> str | None:
    plain = case.key(text)
    return plain and with_umlauts_spelled_out(plain)


def _clash(first: str, second: str) -> bool:
    """Whether each has an accent that the other lacks."""
    letters = [(a, b) for a, b in zip(first, second, strict=False) if a != b]
    return (
        len(first) == len(second)
        and all(any(c != without_accents(c) for c in side) for side in zip(*letters, strict=True))
        and bool(letters)
    )


def odds(pair: Pair) -> float:
    """Where accents part two words, as in má and mà, a bare one could be either."""
    texts = [case.key(thing.text) or "" for thing in pair.group]
    if any(_clash(*two) for two in combinations(texts, 2)):
        return priors.UNLIKELY
    return priors.LIKELY if len(texts[0]) > 2 else priors.DOUBTFUL


WAY = Way("differs only in accents", key, odds)
SPELLED_OUT = Way("differs only in how accents are written", _spelled_out, odds)
