"""How common a word is, by wordfreq's lists, which hold well-known names too."""

from functools import cache, lru_cache
from itertools import chain

import numpy as np
import pyarrow as pa

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.texts import Texts
from ihc_dagster.engine.text.folding import without_accents

LANGUAGES = ("de", "es", "fr", "it", "nl", "pl", "pt", "ru", "sv", "tr")
RAREST_FOREIGN_WORD = 3.5


@cache
def _words(language: str) -> tuple[Texts, Ints]:
    """From the commonest down, and where each hundredth of Zipf's scale ends. As the library's own
    dictionary they would take 45 MB."""
    from wordfreq import available_languages, read_cBpack

    steps, words = (
        read_cBpack(available_languages("best" if language == "en" else "small")[language]),
        Texts(),
    )
    if language != "en":  # Their words are looked up without accents.
        steps = [list(map(without_accents, step)) for step in steps[: int(100 * (9 - RAREST_FOREIGN_WORD))]]
    words.extend(list(chain.from_iterable(steps)))
    return words, np.cumsum(list(map(len, steps)))


def _looked_up(texts: pa.Array, language: str) -> Floats:
    words, ends = _words(language)
    places = words.find(texts)
    return np.where(places < 0, 0, 9 - np.searchsorted(ends, places, "right") / 100)


def in_english(words: list[str]) -> Floats:
    return _looked_up(pa.array(words, pa.string()), "en")


def in_any_language(words: list[str]) -> Floats:
    """Return the commonness of each folded word in the language that uses it most.

    >>> (in_any_language(["dog", "industria", "strasse", "qzxw"]) > 4).tolist()
    [True, True, True, False]
    """
    texts = pa.array(words, pa.string())
    return np.asarray(np.max([_looked_up(texts, language) for language in ("en", *LANGUAGES)], axis=0))


def word_list() -> tuple[Texts, Floats]:
    """Return the words, and the commonness of each."""
    words, ends = _words("en")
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
    words, ends = _words("en")
    tokens = [text.lower()] if text.isascii() and text.isalpha() else lossy_tokenize(text, "en")
    if min(places := list(map(words.code, tokens)), default=-1) < 0:
        return 0.0
    rarity = sum(10 ** (step / 100) for step in np.searchsorted(ends, places, "right").tolist())
    return round(9 - float(np.log10(rarity)), 2)
