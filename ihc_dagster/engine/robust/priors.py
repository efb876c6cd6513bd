"""What the model believes before it has seen a table. The kinds of error have three priors of their own."""

# Error rates
RATE, RATE_CELLS = 0.003, 30
"""Each kind of error is this rare, on the strength of so many cells."""
LEAST_RATE = 0.001
"""A clean history does not promise a clean next batch."""
POOLED_CELLS = 300
"""What the table's typo rate weighs against a column's own cells."""
ALIKE = 0.2
"""The spread, in logs, of the error rates of columns that one cause has struck."""
STRUCK = (0.0, 0.0, 0.3, 0.85, 0.99)
"""The shares of a table's columns that one cause may have struck, all equally likely."""
LOWEST_LEVEL = 0.008
"""Columns that are all cleaner than this share no cause."""
DIRTY = 0.15
"""The share of wrong cells from which mistakes are expected to agree with each other."""

# Real exceptions
LOOSENESS, SCATTERED = 1.5, 0.12
"""The density of the share of scattered real exceptions, at 0, and the share over which it falls by e."""
FEW_VALUES, COMBINED = 7, 3.0
"""Loose dependencies are the rule among few values, and among the many combinations that are tried. They
are likelier by one over the chance that two cells differ, to this power, and so much for each more column."""
WEAK = 0.3
"""From about this share of strays on, the weaker such a dependency, the more common it is."""
MARGIN = 1.25
"""A context's strays are real only beyond so many times the errors that are expected among them."""
EMPTY = 5.0
"""The density of the share of cells that are rightly empty, in a column that nothing predicts."""
NEAR_MISSES = 0.2
"""The share of a group's real new values that differ from its usual one by a digit."""

# A group's real values
SECOND_VALUES = 0.25
"""So many groups with a second real value are taken to exist, beside those seen."""
TAIL = 0.02
"""With each row, a group's room for new values grows by this share."""
DISCOUNT = 0.5
"""What each further real value of a group adds to that room."""
MOST_EXCLUSIVE = 0.8
"""However separate its groups' values have been, a group's next one may be another's."""
NEW_BLANK = 0.1
"""The chance that a column's next new real value is to be empty."""
PURITY = 0.05
"""A context that is impure by this much more than the best has a sixteenth of its weight."""
ERA, ERA_IF_DIRTY = 0.02, 0.001
"""A run of one value that chance gives less often than this is a change in the world."""
ERA_ROWS, PAST_ERA_ROWS = 3, 10
"""The shortest such run at either end of a group, and within it."""

# Mistakes that repeat
SHAPE, TYPO_SHAPE = 4, 2
"""An expected number of mistakes is good to about 1 / sqrt(shape). One typo's is rougher, since fingers slip
far more often at some places of a word than at others."""
COPIED = 2.0
"""A typo is copied or comes easily: it stands n times with this chance over n to the fourth."""
SHARED_MISTAKE = 0.02
"""The least chance that a row repeats the mistake of another in its group."""
WITNESS = 0.1
"""Beyond all that, n rows that agree may be wrong with this chance over (n + 1) squared."""

# A column's values
LOOKALIKES = 0.03
"""The least share of real values that are one letter from another."""
SIBLINGS = 5.0
"""By its column alone, a sibling's name is this much likelier real than a slip."""
WORD_CHANCE = 3e-4
"""The chance that a new value is one particular word or name of middling commonness."""
TELLTALE, BURST = 15, 0.02
"""An edit learned to be so many times likelier than a generic one gives a value away. So often it strikes one
value far more than chance would have it."""
MOVED_ODDS = 7
"""The odds that a value which is at home in another column came from there. Each such value adds one."""

# What users say
RULE_EXCEPTION = 0.05
"""What is left of a value's chance when it goes against other rows under a user's rule."""
FORBIDDEN = 1e-7
"""The same under a one-row rule. Not 0, so that the cells of a row can be compared."""
RULE_UNTRUE = 0.015
"""However many rows are against it, the rule may not hold for this row."""
LEFT_SIDE_BLAME = 0.02
"""Who writes `zip -> city` expects the city to give way sooner than the zip."""
FACTION_ROWS, FACTION_SHARE = 5, 0.2
"""In a column that is mostly right, a minority this large is no accident, whatever a rule says."""
DECISION_ROWS = 20
"""A person's decision counts as so many rows."""
SETTLED_SHARE = 0.75
"""It does not overturn a group in which this share agrees on another value."""
CORRECTED_ODDS = 100.0
"""A value that a person corrected once is this much likelier a misspelling."""
