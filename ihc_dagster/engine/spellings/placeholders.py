"""Texts that people type where they have no value."""

import re

import numpy as np

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.spellings.column import Values
from ihc_dagster.engine.spellings.notations import share

MANY_VALUES = 50
SURE, WORD, LETTERS, SYMBOL = 1, 2, 3, 4
_SURE = re.compile(
    r"#?n/a|n\.a\.?|null|nan|\\n|undefined|blank|empty|not available|no data|tb[ad]|k\.a\."
    r"|#(?:value!|ref!|div/0!|name\?|num!|null!)|\?+|x{3,}"
)
_WORDS = re.compile(r"none|nil|unknown|missing|not (?:applicable|known|specified|provided|given)")
"""These are answers too: no pain, or a cause that nobody knows."""


def _sort(text: str) -> int:
    plain = text.strip().casefold()
    if len(plain) > 20:
        return 0
    if re.fullmatch(r"[-–—_.*/]+", plain):
        return SYMBOL
    plain = plain.strip("()[]<>")
    if plain in ("empty", "blank", "nan", "xxx") and text.strip("()[]<> ") == text.strip() not in (
        "NaN",
        "nan",
    ):
        return WORD  # A tank may be empty, and Nan is a name.
    return SURE if _SURE.fullmatch(plain) else WORD if _WORDS.fullmatch(plain) else LETTERS * (plain == "na")


def is_placeholder(text: str) -> bool:
    """In any column: `N/A` is never Namibia."""
    return _sort(text) == SURE


def placeholders(column: Values, *, typed: bool) -> Mask:
    """By code. Under a typed rule, only the type can make a value of one of them."""
    sorts = column.vocabulary.derive("placeholders", np.int8, lambda texts: [_sort(text) for text in texts])
    if typed or not sorts.any():
        return np.asarray(sorts > 0)
    others = [(text.strip(), rows) for text, rows in column.common if not _sort(text)]

    def mostly(pattern: str) -> bool:
        return share(others, [bool(re.fullmatch(pattern, text)) for text, _ in others]) > 0.5

    numbers = mostly(r"\W*\d.*") and (mostly(r"[\W\d]+") or len(others) > MANY_VALUES / 5)
    counted = {
        SURE: True,
        WORD: numbers or len(others) > MANY_VALUES,
        LETTERS: not mostly(r"[A-Za-z]{1,2}|[A-Z]{2,5}") or not any(len(text) == 2 for text, _ in others),
        SYMBOL: bool(others) and not mostly(r"\W+") and not any(text in ("+", "++") for text, _ in others),
    }
    return np.isin(sorts, [sort for sort, yes in counted.items() if yes])
