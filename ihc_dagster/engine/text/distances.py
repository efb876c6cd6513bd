"""Edit distances between a column's values."""

import re

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.vocabulary import Vocabulary

_REPEATED_MARK = re.compile(r"([^\w\s])(?=\1)")


def fold_for_distance(text: str) -> str:
    """Return a text as its edits are counted: in lower case, and with a run of one mark as a single mark.

    >>> fold_for_distance("No***")
    'no*'
    """
    return _REPEATED_MARK.sub("", text.lower())


def distances(vocabulary: Vocabulary, first: Ints, second: Ints) -> Ints:
    """Count the edits between the values of each pair of codes, ignoring case.

    This is the optimal string alignment (OSA) distance: swapping two adjacent letters is one edit.
    """
    if not len(first):
        return np.zeros(0, np.int32)
    texts = vocabulary.derive_for("compared", object, fold_for_distance, np.concatenate((first, second)))
    return np.asarray(
        process.cpdist(texts[: len(first)], texts[len(first) :], scorer=OSA.distance, dtype=np.int32)
    )
