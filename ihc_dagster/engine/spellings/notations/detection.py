"""Choosing a column's notation from its most frequent values."""

from ihc_dagster.engine.spellings.column import DistinctValues, TextCounts, weighted_share
from ihc_dagster.engine.spellings.notations.dates import DateNotation
from ihc_dagster.engine.spellings.notations.names import VocabularyNotation
from ihc_dagster.engine.spellings.notations.notation import Notation
from ihc_dagster.engine.spellings.notations.numbers import NumberNotation
from ihc_dagster.engine.text import dates
from ihc_dagster.engine.text.folding import lookup_key
from ihc_dagster.engine.text.quantities import parse_quantity
from ihc_dagster.engine.text.vocabularies import VOCABULARIES, entries_of, find_entry


def detect_vocabulary(sample: TextCounts) -> str | None:
    """Return the name of the built-in vocabulary that most of these values belong to, if there is one."""
    if all(text[:1].isdecimal() for text, _ in sample):
        return None
    folded = [(lookup_key(text), rows) for text, rows in sample]
    names = {name for name, _ in folded}
    best = None
    best_share = 0.5
    for vocabulary in VOCABULARIES:
        entries = entries_of(vocabulary)
        known_names = entries.keys() & names
        meanings = {entries[name].standard for name in known_names}
        # Short names are in any vocabulary by chance: II and III are both the language Yi.
        if len(meanings) > 1 or any(len(name) > 3 for name in known_names):
            share = weighted_share(folded, entries.get)
            if share > best_share:
                best = vocabulary
                best_share = share
    return best


def detect_notation(values: DistinctValues, sample: TextCounts) -> Notation | None:
    """Return the notation that reads most of the sample: the frequent values that are not placeholders."""
    if weighted_share(sample, dates.readings) > 0.5:
        return DateNotation(values)
    number_share = weighted_share(sample, parse_quantity)
    vocabulary = detect_vocabulary(sample)
    if vocabulary and weighted_share(sample, lambda text: find_entry(vocabulary, text)) > number_share:
        return VocabularyNotation(values, vocabulary)
    return NumberNotation(values) if number_share > 0.5 else None
