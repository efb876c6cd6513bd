"""The constants of merging by key: prior odds, the odds that a merge needs, and limits on evidence.

Prior odds say how likely two values with the same words, or the same amount, are to be one cluster before
their rows are read. They only rank a few kinds of difference. Where the words differ, the trained pair judge
decides, with the thresholds of `pairs/linking.py`.
"""

MERGE_ODDS = 9
"""The odds that a new merge needs."""
KEEP_ODDS = 1
"""The odds that keep a merge of an earlier batch."""
SUGGEST_ODDS = 0.25
"""The odds from which a merge is suggested."""

CERTAIN = 1e6
"""For spacing and encoding. No one means anything by a difference that cannot be seen."""
VERY_LIKELY = 300
"""For case, and a vocabulary's own names. One row that disagrees cannot block the merge, but two can."""
LIKELY = 100
"""For accents and punctuation, which now and then tell two names apart. One row that disagrees is a
warning."""
DOUBTFUL = 1
"""For a difference that often has a meaning. The rows must speak for the merge."""
UNLIKELY = 0.1

ERROR_RATE = 0.05
"""How often another cell of a row may be wrong, which bounds what one row can show."""
MAX_INDEPENDENT_ROWS = 3
"""The rows of one spelling often come from one person, so more rows than these add no evidence."""

SETTLED_ROWS = 20
"""So many rows establish a habit. A form that was typed in as many earlier rows stays."""
KNOWN_WORD = 3.5
"""The commonness (Zipf scale) from which a text is a word or a well-known name."""
EVERYDAY_WORD = 4.5
"""The commonness from which a short text is taken for a word, and not for an acronym."""
