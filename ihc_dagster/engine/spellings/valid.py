"""What the spellings stage knows about values that the repair of cells must respect."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.spellings.column import ColumnValues
from ihc_dagster.engine.spellings.keyers import case, punctuation
from ihc_dagster.engine.spellings.notations.detection import detect_vocabulary
from ihc_dagster.engine.state import State
from ihc_dagster.engine.text.vocabularies import find_entry


def _has_mappings(state: State, column: int) -> bool:
    return bool(state.spellings[column].decided_values or state.column_settings.aliases[column])


def _means_itself(state: State, column: int, text: str) -> bool:
    """Tell whether a decision, or else an alias, says that a value stays as it is."""
    alias = state.column_settings.aliases[column].get(text)
    return state.spellings[column].decided_values.get(text, alias) == text


def _have_same_key(first: str, second: str) -> bool:
    return any(key(first) is not None and key(first) == key(second) for key in (case.key, punctuation.key))


def valid(state: State, column: int, codes: Ints) -> Mask:
    """Tell which of these values a rule, a person or the column's built-in vocabulary knows as they are."""
    vocabulary = state.cached(
        ("vocabulary", column), state.moment, lambda: detect_vocabulary(ColumnValues(state, column).frequent)
    )
    listed_values = rulebook(state).listed(column)
    if not (vocabulary or listed_values or _has_mappings(state, column)):
        return np.zeros(len(codes), bool)

    def is_known(text: str) -> bool:
        if text in listed_values or _means_itself(state, column, text):
            return True
        return bool(vocabulary and find_entry(vocabulary, text))

    texts = state.vocabularies[column].texts
    distinct_codes, positions = np.unique(codes, return_inverse=True)
    known = np.array([is_known(texts[code]) for code in distinct_codes.tolist()], bool)
    return np.asarray(known[positions])


def kept_apart(state: State, column: int, codes: Ints, candidates: Ints) -> Mask:
    """Tell where a candidate is only another spelling of a value that the user wants to keep as it is."""
    keeps_all = state.settings.spellings == "keep"
    if not (keeps_all or _has_mappings(state, column)):
        return np.zeros(len(codes), bool)
    texts = state.vocabularies[column].texts
    apart = [
        min(code, candidate) > MISSING
        and (keeps_all or _means_itself(state, column, texts[code]))
        and _have_same_key(texts[code], texts[candidate])
        for code, candidate in zip(codes.tolist(), candidates.tolist(), strict=True)
    ]
    return np.array(apart, bool)
