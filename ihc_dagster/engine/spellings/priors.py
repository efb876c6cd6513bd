"""The odds that two values with the same words, or amount, are one thing before their rows are heard.

They only rank a few kinds of difference. Where the words differ, the trained pair judge decides.
"""

BAR, KEEP, SUGGEST = 9, 1, 0.25
"""The odds that a merge needs, that keep one which stands, and that are worth a person's look."""

INVISIBLE = 1e6
"""Spacing and encoding. No one means anything by a difference that cannot be seen."""
HABIT = 300
"""Case, and a vocabulary's own names. One row with other company does not part them, and two can."""
LIKELY = 100
"""Accents and punctuation, which now and then part two names. One row with other company is a warning."""
DOUBTFUL = 1
"""Where the difference often has a meaning. The rows must speak for the merge."""
UNLIKELY = 0.1

ERROR_RATE = 0.05
"""How often a row's other cell may be wrong, which bounds what one row can show."""
WITNESSES = 3
"""Rows of one spelling often come from one hand, so further ones add nothing."""

SETTLED_ROWS = 20
"""A form that has stood for this many rows stays."""
WORD = 3.5
"""The commonness from which a text is a word or a well-known name."""
EVERYDAY_WORD = 4.5
