"""Values that are a much more frequent one in another style: `YES`, `yes ` or `2108` for `02108`.

Unlike a typo, a style is a habit, so the number of times that it occurs does not make it a real value.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, distinct
from ihc_dagster.engine.coded.vocabulary import Vocabulary

RARER = 8
FEWEST_LETTERS = 3
"""With fewer different letters, case may be meaning (`Mb`, `Aa`), unless other values vary in it too."""


def usual_styles(vocabulary: Vocabulary, counts: Ints, reference: Ints) -> Ints:
    """By code: the value among `reference` that it restyles, or 0. `reference` is by falling count."""
    forms = vocabulary.forms
    by_form = np.zeros(forms.max() + 1, np.int64)
    by_form[forms[reference[::-1]]] = reference[::-1]
    usual = by_form[forms]
    usual[(usual == MISSING) | (counts[usual] < RARER * np.maximum(counts, 1))] = MISSING
    usual[usual == np.arange(len(usual))] = MISSING

    texts, found = vocabulary.texts, np.flatnonzero(usual)
    recased = found[[texts[code].strip() != texts[usual[code]].strip() for code in found]]
    if len(distinct(usual[recased])) == 1:
        letters = set(texts[usual[recased[0]]].lower())
        if 0 < sum(map(str.isalpha, letters)) < FEWEST_LETTERS:
            usual[recased] = MISSING
    return usual
