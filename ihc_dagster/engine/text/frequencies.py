"""How common a word is, by wordfreq's English list, which holds well-known names too."""

from functools import cache, lru_cache
from itertools import chain

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.texts import Texts


@cache
def _words() -> tuple[Texts, Ints]:
    """From the commonest down, and where each hundredth of Zipf's scale ends. As the library's own
    dictionary they would take 45 MB."""
    from wordfreq import available_languages, read_cBpack

    steps, words = read_cBpack(available_languages()["en"]), Texts()
    words.extend(list(chain.from_iterable(steps)))
    return words, np.cumsum(list(map(len, steps)))


def word_list() -> tuple[Texts, Floats]:
    """Return the words, and the commonness of each."""
    words, ends = _words()
    return words, 9 - np.searchsorted(ends, np.arange(len(words)), "right").astype(np.float32) / 100


@lru_cache(maxsize=1 << 12)
def commonness(text: str) -> float:
    """On Zipf's scale, where 0 is no word.

    >>> from wordfreq import zipf_frequency
    >>> texts = "dog", "Gambia", "qzxw", "Zürich", "new york", "don't", "A4", "x qzxw", "the the", ""
    >>> [commonness(text) for text in texts] == [zipf_frequency(text, "en") for text in texts]
    True
    """
    from wordfreq import zipf_frequency
    from wordfreq.tokens import lossy_tokenize

    if any(map(str.isdigit, text)):  # It has a model for numbers.
        return zipf_frequency(text, "en")
    words, ends = _words()
    tokens = [text.lower()] if text.isascii() and text.isalpha() else lossy_tokenize(text, "en")
    if min(places := list(map(words.code, tokens)), default=-1) < 0:
        return 0.0
    rarity = sum(10 ** (step / 100) for step in np.searchsorted(ends, places, "right").tolist())
    return round(9 - float(np.log10(rarity)), 2)
