"""The ways in which two texts can be the same, from the surest to the loosest."""

from ihc_dagster.engine.spellings.ways import accents, case, grammar, order, punctuation, spacing

WAYS = spacing.WAY, case.WAY, accents.WAY, accents.SPELLED_OUT, punctuation.WAY, grammar.WAY, order.WAY
