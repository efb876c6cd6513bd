"""Spacing, Unicode form, width, invisible characters and garbled encoding."""

from functools import lru_cache

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.ways.way import Way
from ihc_dagster.engine.text.folding import typed_plainly

LONGEST = 400
"""A longer text is no name of a thing."""


@lru_cache(maxsize=1 << 14)
def key(text: str) -> str | None:
    return (typed_plainly(text) or None) if len(text) <= LONGEST else None


WAY = Way("differs only in spacing or encoding", key, lambda _: priors.INVISIBLE)
