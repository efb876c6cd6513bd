"""What kind of column each one is. Only categories are repaired."""

import re

import numpy as np

from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Role
from ihc_dagster.engine.state import State

FEWEST_ROWS = 20
"""Below this, values that never repeat say nothing about a column."""
IDENTIFIER_UNIQUENESS = 0.6
NAME_UNIQUENESS = 0.85
"""Names of several words are categories up to here, since those that repeat can be mistyped."""
_WORDS = re.compile(r"[^\W\d_]{2,}\S*\s|\s[^\W\d_]{2,}")
EVIDENCE_UNIQUENESS = 0.95
"""Columns beyond this stay out of the pair counts: they would cost a node a row and predict nothing."""
MEASUREMENT_VALUES = 50
FIRST_COUNTS = (0, 1, 2, 3)
SAMPLE = 300
"""A column's role is judged by the values with codes below this, which are the first to have come."""


def uniqueness(state: State, column: int) -> float:
    """Return the column's distinct values for each cell that is not missing."""
    counts = state.value_counts(column)
    return counts.distinct / max(counts.filled, FEWEST_ROWS / IDENTIFIER_UNIQUENESS)


def numeric_share(state: State, column: int) -> float:
    """Return the share of filled cells that are numbers, judging by the column's first values."""
    counts = state.frequencies(column)[1:SAMPLE]
    return float(counts[~np.isnan(state.vocabularies[column].numbers[1:SAMPLE])].sum() / max(counts.sum(), 1))


def holds_quantities(state: State, column: int) -> bool:
    """Tell whether a column has decimals, counts from 0, or many numbers that are no codes such as zips."""
    vocabulary = state.vocabularies[column]
    counts = state.frequencies(column)[1:SAMPLE]
    by_width = np.bincount(vocabulary.lengths[1:SAMPLE], counts)
    numbers = vocabulary.numbers[1:SAMPLE]
    codes = by_width[4:].max(initial=0) > 0.85 * by_width.sum()
    many = len(counts) > MEASUREMENT_VALUES or np.isin(FIRST_COUNTS, numbers).all()
    return bool(many and not codes and numeric_share(state, column) > 0.9) or _fractional(state, column)


def _first_values(state: State, column: int) -> list[str]:
    texts = state.vocabularies[column].texts
    return state.cached(("first values", column), min(len(texts), SAMPLE), lambda: texts[1:SAMPLE])


def _is_decimal(text: str) -> bool:
    return "." in text and text.strip("+- ").replace(".", "", 1).isdigit()


def _fractional(state: State, column: int) -> bool:
    """Tell whether most of the first values, or most of their cells, are decimals."""
    texts = _first_values(state, column)
    counts = state.frequencies(column)[1:SAMPLE]
    decimals = state.cached(
        ("decimals", column), len(texts), lambda: np.array(list(map(_is_decimal, texts)), bool)
    )
    return bool(2 * decimals.sum() > len(texts) or 2 * counts[decimals].sum() > counts.sum())


def _is_wordy(text: str) -> bool:
    return bool(_WORDS.search(text))


def given_role(state: State, column: int) -> Role | None:
    """Return the role that the settings or an empty column dictate, if any."""
    if column in state.column_settings.keys or column in state.column_settings.key:
        return "key"
    if column in state.column_settings.protected:
        return "protected"
    if not state.value_counts(column).filled:
        return "empty"
    return None


def apparent_role(state: State, column: int) -> Role:
    """Return the role that the column's values suggest. A column that a rule fixes is always a category."""
    if rulebook(state).dependencies(column) or rulebook(state).lookups(column):
        return "category"
    texts = _first_values(state, column)
    unique = uniqueness(state, column) > IDENTIFIER_UNIQUENESS
    if (unique or len(texts) > MEASUREMENT_VALUES) and _fractional(state, column):
        return "measurement"
    names = 2 * sum(map(_is_wordy, texts)) > len(texts) if unique else False
    if not unique or (names and uniqueness(state, column) <= NAME_UNIQUENESS):
        return "category"
    return "free text" if sum(text.count(" ") for text in texts) >= 3 * len(texts) else "identifier"
