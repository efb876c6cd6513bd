"""The keyer for marks and spaces that only separate words, and for `&` in place of `and`."""

import re
from functools import lru_cache

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.keyers import accents
from ihc_dagster.engine.spellings.keyers.keyer import KeyCollision, Keyer
from ihc_dagster.engine.text.folding import split_words

_EVERY_MARK_COUNTS = re.compile(r"\S@\S|://|^www\.|^[/~]\S*/|\\|^[\W\d_]*$|^[\[(].*\d.*[\])]$")
_SPACE_NOT_BETWEEN_DIGITS = re.compile(r" (?:(?<!\d )|(?!\d))")
_FINAL_STAR_OR_EXCLAMATION = re.compile(r"[\w)]\s*(?:\*\*?|!)$")


def every_mark_counts(text: str) -> bool:
    """Tell whether a text is an email address, a URL, a path, a bare number or an interval."""
    return bool(_EVERY_MARK_COUNTS.search(text))


@lru_cache(maxsize=1 << 14)
def _folded_words(text: str) -> tuple[str, ...]:
    folded = accents.key(text)
    if not folded or every_mark_counts(folded):
        return ()
    return tuple("and" if word == "&" else word for word in split_words(folded))


def key(text: str) -> str | None:
    """Return the folded words run together. Two numbers stay two, whatever stood between them.

    >>> key("St. Paul & Co"), key("Route 1 (2)")
    ('stpaulandco', 'route1 2')
    """
    return _SPACE_NOT_BETWEEN_DIGITS.sub("", " ".join(_folded_words(text))) or None


def prior_odds(collision: KeyCollision) -> float:
    """Trust a difference in punctuation that leaves the words as they are, except in a very short text."""
    rare, frequent = collision.texts
    first, second = ((accents.key(text) or "").replace(".", "") for text in collision.texts)
    if len(key(rare) or "") <= 3 and first.replace(" ", "") != second.replace(" ", ""):
        return priors.DOUBTFUL  # A/B and AB, A-1 and A1
    if bool(_FINAL_STAR_OR_EXCLAMATION.search(first)) != bool(_FINAL_STAR_OR_EXCLAMATION.search(second)):
        return priors.DOUBTFUL  # The mark points to a footnote, or makes another title.
    if _folded_words(rare) == _folded_words(frequent) or _folded_words(first) == _folded_words(second):
        return priors.LIKELY
    return 0  # Whether Green Field is Greenfield is for the pair judge.


KEYER = Keyer("differs only in punctuation", key, prior_odds)
