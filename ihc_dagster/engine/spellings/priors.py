"""The odds that two values which differ in a given way are one thing, before their rows are heard."""

BAR, KEEP, SUGGEST = 9, 1, 0.25
"""The odds that a merge needs, that keep one which stands, and that are worth a person's look."""

INVISIBLE = 1e6
"""Spacing and encoding. No one means anything by a difference that cannot be seen."""
HABIT = 300
"""Case, and a vocabulary's own names. One row with other company does not part them, and two can."""
LIKELY = 100
"""Accents and punctuation, which now and then part two names. One row with other company is a warning."""
GRAMMAR = 5
"""For each row of the pair, up to `TELLING_ROWS`: a plural, an article, word order or a contraction."""
SHORTENED = 3
"""At most, for the start of a word that is no everyday word itself."""
DOUBTFUL = 1
"""Where the difference often has a meaning. The rows must speak for the merge."""
UNLIKELY = 0.1

TELLING_ROWS = 50
"""The more rows a thing has, the likelier some of them spell it otherwise."""
CROWD = 50
"""The more things a column has, the likelier two of them look alike by chance. This many halve the odds."""
ERROR_RATE = 0.05
"""How often a row's other cell may be wrong, which bounds what one row can show."""
WITNESSES = 3
"""Rows of one spelling often come from one hand, so further ones add nothing."""

SETTLED_ROWS = 20
"""A form that has stood for this many rows stays."""
WORD = 3.5
"""The commonness from which a text is a word or a well-known name."""
EVERYDAY_WORD = 4.5
