"""What kind of column each one is. Only categories are repaired."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Role
from ihc_dagster.engine.state import State

FEWEST_ROWS = 20
"""Below this, values that never repeat say nothing about a column."""
IDENTIFIER_UNIQUENESS = 0.6
EVIDENCE_UNIQUENESS = 0.95
"""Columns beyond this stay out of the pair counts: they would cost a node a row and predict nothing."""
MEASUREMENT_VALUES = 50
SAMPLE = 300


def uniqueness(state: State, column: int) -> float:
    """Distinct values for each cell that is not missing."""
    counts = state.frequencies(column)[MISSING + 1 :]
    return np.count_nonzero(counts) / max(int(counts.sum()), FEWEST_ROWS / IDENTIFIER_UNIQUENESS)


def numeric_share(state: State, column: int) -> float:
    counts = state.frequencies(column)[1:SAMPLE]
    return float(counts[~np.isnan(state.vocabularies[column].numbers[1:SAMPLE])].sum() / max(counts.sum(), 1))


def holds_quantities(state: State, column: int) -> bool:
    """Decimals, or many different numbers that are not codes such as zips, which all have one width."""
    counts, lengths = state.frequencies(column)[1:SAMPLE], state.vocabularies[column].lengths[1:SAMPLE]
    by_width = np.bincount(lengths, counts)
    codes = by_width[4:].max(initial=0) > 0.85 * by_width.sum()
    many = len(counts) > MEASUREMENT_VALUES and not codes and numeric_share(state, column) > 0.9
    return many or _fractional(state.vocabularies[column].texts[1:SAMPLE])


def _fractional(texts: list[str]) -> bool:
    return (
        sum("." in text and text.strip("+- ").replace(".", "", 1).isdigit() for text in texts)
        > len(texts) / 2
    )


def given_role(state: State, column: int) -> Role | None:
    if column in state.schema.keys:
        return "key"
    if column in state.schema.protected:
        return "protected"
    if not state.frequencies(column)[MISSING + 1 :].any():
        return "empty"
    return None


def apparent_role(state: State, column: int) -> Role:
    if rulebook(state).dependencies(column) or rulebook(state).lookups(column):
        return "category"
    texts = state.vocabularies[column].texts[1:SAMPLE]
    unique = uniqueness(state, column) > IDENTIFIER_UNIQUENESS
    if (unique or len(texts) > MEASUREMENT_VALUES) and _fractional(texts):
        return "measurement"
    if not unique:
        return "category"
    return "free text" if sum(text.count(" ") for text in texts) >= 3 * len(texts) else "identifier"
