"""The keyer for spacing, Unicode form, width, invisible characters and garbled encoding."""

from functools import lru_cache

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.keyers.keyer import Keyer
from ihc_dagster.engine.text.folding import normalize_text

MAX_LENGTH = 400
"""A longer text is prose and not a name, so it gets no key."""


@lru_cache(maxsize=1 << 14)
def key(text: str) -> str | None:
    """Return the normalized text. The other keyers build on this key."""
    if len(text) > MAX_LENGTH:
        return None
    return normalize_text(text) or None


KEYER = Keyer("differs only in spacing or encoding", key, lambda _: priors.CERTAIN)
