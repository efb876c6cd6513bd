"""The ways in which two texts with the same words can differ, from the surest to the loosest."""

from ihc_dagster.engine.spellings.ways import accents, case, punctuation, spacing

WAYS = spacing.WAY, case.WAY, accents.WAY, accents.SPELLED_OUT, punctuation.WAY
