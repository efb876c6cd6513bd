"""Finding placeholders: the texts that people type where they have no value, such as `N/A`."""

import re

import numpy as np

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.spellings.column import DistinctValues, weighted_share

MAX_LENGTH = 20
MANY_VALUES = 50
"""A column with more values is not a short list of answers, of which `None` could be one."""
MANY_NUMBERS = 10
"""A column with more values that begin with a number holds amounts, and not a scale such as `1 day`."""

# The kinds of placeholder. Only the first is one in every column.
NO_PLACEHOLDER = 0
ALWAYS = 1
WORD = 2
"""It can be an answer too: no pain, or a cause that nobody knows."""
NA = 3
"""The letters `NA`, which can be a code too."""
SYMBOL = 4
"""Marks such as `-` or `***`, which can be grades too."""

_ALWAYS = re.compile(
    r"#?n/a|n\.a\.?|null|nan|\\n|undefined|blank|empty|not available|no data|tb[ad]|k\.a\."
    r"|#(?:value!|ref!|div/0!|name\?|num!|null!)|\?+|x{3,}"
)
_WORD = re.compile(r"none|nil|unknown|missing|not (?:applicable|known|specified|provided|given)")
_SYMBOL = re.compile(r"[-–—_.*/]+")


def _placeholder_kind(text: str) -> int:
    stripped = text.strip()
    folded = stripped.casefold()
    if len(folded) > MAX_LENGTH:
        return NO_PLACEHOLDER
    if _SYMBOL.fullmatch(folded):
        return SYMBOL
    folded = folded.strip("()[]<>")
    if folded in ("empty", "blank", "nan", "xxx"):
        # A tank may be empty, and Nan is a name. Only a program writes `(empty)` or `NaN`.
        has_brackets = text.strip("()[]<> ") != stripped
        if not has_brackets and stripped not in ("NaN", "nan"):
            return WORD
    if _ALWAYS.fullmatch(folded):
        return ALWAYS
    if _WORD.fullmatch(folded):
        return WORD
    return NA if folded == "na" else NO_PLACEHOLDER


def is_always_placeholder(text: str) -> bool:
    """Tell whether a text is a placeholder in any column. `N/A` is never Namibia."""
    return _placeholder_kind(text) == ALWAYS


def find_placeholders(values: DistinctValues, *, typed: bool) -> Mask:
    """Tell, by code, which values are placeholders in this column.

    Args:
        typed: The column has a typed rule. Then every kind counts, and the caller exempts the texts that the
            type can read, such as the country `NA`.
    """
    kinds = values.vocabulary.derive(
        "placeholders", np.int8, lambda texts: list(map(_placeholder_kind, texts))
    )
    if typed or not kinds.any():
        return np.asarray(kinds != NO_PLACEHOLDER)
    return np.isin(kinds, _kinds_that_count(values))


def _kinds_that_count(values: DistinctValues) -> list[int]:
    """List the kinds of placeholder that do not look like the column's ordinary values."""
    ordinary = [
        (text.strip(), rows) for text, rows in values.frequent if _placeholder_kind(text) == NO_PLACEHOLDER
    ]

    def mostly(pattern: str) -> bool:
        return weighted_share(ordinary, re.compile(pattern).fullmatch) > 0.5

    has_numbers = mostly(r"\W*\d.*") and (mostly(r"[\W\d]+") or len(ordinary) > MANY_NUMBERS)
    has_short_codes = mostly(r"[A-Za-z]{1,2}|[A-Z]{2,5}") and any(len(text) == 2 for text, _ in ordinary)
    has_symbols = mostly(r"\W+") or any(text in ("+", "++") for text, _ in ordinary)
    kinds = [ALWAYS]
    if has_numbers or len(ordinary) > MANY_VALUES:
        kinds.append(WORD)
    if not has_short_codes:
        kinds.append(NA)
    if ordinary and not has_symbols:
        kinds.append(SYMBOL)
    return kinds
