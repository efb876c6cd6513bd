"""The keyers for accents that were left out (Zurich), or written as two letters (Zuerich)."""

from itertools import combinations

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.keyers import case
from ihc_dagster.engine.spellings.keyers.keyer import KeyCollision, Keyer
from ihc_dagster.engine.text.folding import expand_umlauts, strip_accents


def key(text: str) -> str | None:
    """Return the text in lower case and without accents."""
    lowered = case.key(text)
    return lowered and strip_accents(lowered)


def _umlaut_key(text: str) -> str | None:
    lowered = case.key(text)
    return lowered and expand_umlauts(lowered)


def _accents_conflict(first: str, second: str) -> bool:
    """Tell whether each of two texts has an accent that the other lacks."""
    if len(first) != len(second):
        return False
    differing = [(a, b) for a, b in zip(first, second, strict=True) if a != b]
    first_has_accent = any(letter != strip_accents(letter) for letter, _ in differing)
    second_has_accent = any(letter != strip_accents(letter) for _, letter in differing)
    return first_has_accent and second_has_accent


def prior_odds(collision: KeyCollision) -> float:
    """Trust a missing accent, except in a very short text or where accents tell two words apart.

    In a column with both `má` and `mà`, a bare `ma` could be either.
    """
    texts = [case.key(cluster.text) or "" for cluster in collision.block]
    if any(_accents_conflict(first, second) for first, second in combinations(texts, 2)):
        return priors.UNLIKELY
    return priors.LIKELY if len(texts[0]) > 2 else priors.DOUBTFUL


KEYER = Keyer("differs only in accents", key, prior_odds)
UMLAUT_KEYER = Keyer("differs only in how accents are written", _umlaut_key, prior_odds)
