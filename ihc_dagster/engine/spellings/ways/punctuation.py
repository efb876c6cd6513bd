"""Marks and spaces that only separate, and `&` for `and`."""

import re
from functools import lru_cache

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.ways import accents
from ihc_dagster.engine.spellings.ways.way import Pair, Way
from ihc_dagster.engine.text.folding import words_of

_EXACT = re.compile(r"\S@\S|://|^www\.|^[/~]\S*/|\\|^[\W\d_]*$|^[\[(].*\d.*[\])]$")
"""Addresses, bare numbers and intervals, in which every mark counts."""
_GAP = re.compile(r" (?:(?<!\d )|(?!\d))")
_REMARK = re.compile(r"[\w)]\s*(?:\*\*?|!)$")


def is_exact(text: str) -> bool:
    return bool(_EXACT.search(text))


@lru_cache(maxsize=1 << 14)
def words(text: str) -> tuple[str, ...]:
    plain = accents.key(text)
    if not plain or is_exact(plain):
        return ()
    return tuple("and" if word == "&" else word for word in words_of(plain))


def key(text: str) -> str | None:
    # Two numbers stay two, whatever stood between them.
    return _GAP.sub("", " ".join(words(text))) or None


def odds(pair: Pair) -> float:
    first, second = ((accents.key(text) or "").replace(".", "") for text in pair.texts)
    if len(key(pair.rare.text) or "") <= 3 and first.replace(" ", "") != second.replace(" ", ""):
        return priors.DOUBTFUL  # A/B and AB, A-1 and A1
    if bool(_REMARK.search(first)) != bool(_REMARK.search(second)):
        return priors.DOUBTFUL  # It points to a footnote, or makes another title.
    same_words = words(pair.rare.text) == words(pair.frequent.text) or words(first) == words(second)
    return priors.LIKELY if same_words else 0  # Whether Green Field is Greenfield is for the pair judge.


WAY = Way("differs only in punctuation", key, odds)
