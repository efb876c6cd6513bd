"""What this level knows that the next must respect."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.spellings.column import Column
from ihc_dagster.engine.spellings.notations import vocabulary_of
from ihc_dagster.engine.spellings.ways import case, punctuation
from ihc_dagster.engine.state import State
from ihc_dagster.engine.text.vocabularies import entry


def _kept(state: State, column: int, text: str) -> bool:
    return state.spellings[column].decided.get(text, state.column_settings.aliases[column].get(text)) == text


def valid(state: State, column: int, codes: Ints) -> Mask:
    """The values that a rule, a person or the column's vocabulary knows as they are."""
    vocabulary = state.cached(
        ("vocabulary", column), state.moment, lambda: vocabulary_of(Column(state, column).common)
    )
    listed, texts = rulebook(state).listed(column), state.vocabularies[column].texts
    if not (vocabulary or listed or state.spellings[column].decided or state.column_settings.aliases[column]):
        return np.zeros(len(codes), bool)
    distinct, places = np.unique(codes, return_inverse=True)
    known = [
        text in listed or _kept(state, column, text) or bool(vocabulary and entry(vocabulary, text))
        for text in (texts[code] for code in distinct.tolist())
    ]
    return np.asarray(np.array(known, bool)[places])


def kept_apart(state: State, column: int, own: Ints, others: Ints) -> Mask:
    """Where the one is only another spelling of the other, and the user wants it as it is."""
    texts, everywhere = state.vocabularies[column].texts, state.settings.spellings == "keep"
    if not (everywhere or state.spellings[column].decided or state.column_settings.aliases[column]):
        return np.zeros(len(own), bool)
    apart = [
        min(a, b) > MISSING
        and (everywhere or _kept(state, column, texts[a]))
        and any(key(texts[a]) == key(texts[b]) is not None for key in (case.key, punctuation.key))
        for a, b in zip(own.tolist(), others.tolist(), strict=True)
    ]
    return np.array(apart, bool)
