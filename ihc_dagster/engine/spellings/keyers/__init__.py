"""The keyers: each is one way in which two texts with the same words can differ, such as case.

A keyer gives each text a key. Values with equal keys may be one cluster, and the keyer's prior odds say how
likely that is. To add one, write a module like `case.py`, and put its `KEYER` into `KEYERS`.
"""

from ihc_dagster.engine.spellings.keyers import accents, case, punctuation, spacing

KEYERS = spacing.KEYER, case.KEYER, accents.KEYER, accents.UMLAUT_KEYER, punctuation.KEYER
"""In the order in which they are applied: from the surest to the loosest."""
