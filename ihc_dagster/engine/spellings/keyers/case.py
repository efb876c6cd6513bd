"""The keyer for capitals and small letters."""

import re

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.keyers import spacing
from ihc_dagster.engine.spellings.keyers.keyer import KeyCollision, Keyer

_URL_OR_PATH = re.compile(r"://|^www\.|^[/~]\S*/|\\")


def key(text: str) -> str | None:
    """Return the normalized text in lower case. A URL or a path keeps its case."""
    normalized = spacing.key(text)
    if not normalized or _URL_OR_PATH.search(normalized):
        return normalized
    return normalized.casefold()


def _is_symbol(word: str) -> bool:
    """Tell whether each letter's case is part of a word's meaning, as in Mb, mW, GBp or x7Gq."""
    if re.fullmatch("[A-Z]{2}[a-z]", word):
        return True
    if word in (word.lower(), word.upper()):
        return False
    letters = sum(map(str.isalpha, word))
    has_digit = letters < len(word)
    has_inner_capital = word[1:] != word[1:].lower()
    return letters < 3 or (has_digit and has_inner_capital)


def prior_odds(collision: KeyCollision) -> float:
    """Trust a difference in case, unless all the words that differ are symbols."""
    words_by_cluster = (
        re.findall(r"[^\W_]+", spacing.key(cluster.text) or "") for cluster in collision.block
    )
    spellings_by_position = [set(words) for words in zip(*words_by_cluster, strict=False)]
    # A short word within a phrase is not a symbol (Attorney At Law), unless it follows a number (5 Mb).
    is_phrase = any(len(spellings) == 1 and min(spellings).isalpha() for spellings in spellings_by_position)
    differing = [spellings for spellings in spellings_by_position if len(spellings) > 1]
    if differing and not is_phrase and all(any(map(_is_symbol, spellings)) for spellings in differing):
        return priors.DOUBTFUL
    return priors.VERY_LIKELY


KEYER = Keyer("differs only in case", key, prior_odds)
