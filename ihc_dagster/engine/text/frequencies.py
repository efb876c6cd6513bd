"""How common a word is, according to wordfreq's lists, which include well-known names.

Commonness is on the Zipf scale: the base-10 logarithm of a word's uses in a billion words. `the` has about 8,
`dog` about 5, and a word that is not listed has 0.
"""

from functools import lru_cache
from itertools import chain

import numpy as np
import pyarrow as pa

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.texts import Texts
from ihc_dagster.engine.text.folding import strip_accents
from ihc_dagster.engine.text.word_lists import built_once

FOREIGN_LANGUAGES = ("de", "es", "fr", "it", "nl", "pl", "pt", "ru", "sv", "tr")
RAREST_FOREIGN_WORD = 3.5
"""Foreign words below this commonness are not loaded."""
TOP_OF_SCALE = 9
"""No word is this common. wordfreq's bands count down from here."""
_BANDS_PER_UNIT = 100


@built_once
def _ranked_words(language: str) -> tuple[Texts, Ints]:
    """Return a language's words from the commonest down, and where each band of equal commonness ends.

    In wordfreq's own dictionary the words would take 45 MB.
    """
    from wordfreq import available_languages, read_cBpack

    bands = read_cBpack(available_languages("best" if language == "en" else "small")[language])
    if language != "en":  # Foreign words are looked up without accents.
        band_count = int(_BANDS_PER_UNIT * (TOP_OF_SCALE - RAREST_FOREIGN_WORD))
        bands = [list(map(strip_accents, band)) for band in bands[:band_count]]
    words = Texts()
    words.extend(list(chain.from_iterable(bands)))
    return words, np.cumsum(list(map(len, bands)))


def _look_up(texts: pa.Array, language: str) -> Floats:
    words, band_ends = _ranked_words(language)
    ranks = words.find(texts)
    bands = np.searchsorted(band_ends, ranks, "right")
    return np.where(ranks < 0, 0, TOP_OF_SCALE - bands / _BANDS_PER_UNIT)


def in_english(words: list[str]) -> Floats:
    """Return the commonness of each folded word in English."""
    return _look_up(pa.array(words, pa.string()), "en")


def in_any_language(words: list[str]) -> Floats:
    """Return the commonness of each folded word in the language that uses it most.

    >>> (in_any_language(["dog", "industria", "strasse", "qzxw"]) > 4).tolist()
    [True, True, True, False]
    """
    texts = pa.array(words, pa.string())
    by_language = [_look_up(texts, language) for language in ("en", *FOREIGN_LANGUAGES)]
    return np.asarray(np.max(by_language, axis=0))


def english_words() -> tuple[Texts, Floats]:
    """Return all English words, and the commonness of each."""
    words, band_ends = _ranked_words("en")
    bands = np.searchsorted(band_ends, np.arange(len(words)), "right").astype(np.float32)
    return words, TOP_OF_SCALE - bands / _BANDS_PER_UNIT


@lru_cache(maxsize=1 << 12)
def commonness(text: str) -> float:
    """Return the commonness of a word or phrase in English, as wordfreq does but without its dictionary.

    >>> from wordfreq import zipf_frequency
    >>> texts = ["dog", "Gambia", "qzxw", "Zürich", "new york", "don't", "x qzxw", "the the", ""]
    >>> texts += ["A4", "7", "1999", "60614", "route 66", "3.14", "x99q", "10 10", "123456789"]
    >>> [commonness(text) for text in texts] == [zipf_frequency(text, "en") for text in texts]
    True
    """
    from wordfreq.numbers import digit_freq, smash_numbers
    from wordfreq.tokens import lossy_tokenize

    words, band_ends = _ranked_words("en")
    tokens = [text.lower()] if text.isascii() and text.isalpha() else lossy_tokenize(text, "en")
    listed_forms = list(map(smash_numbers, tokens))  # The list has 0000 for all numbers of four digits.
    ranks = list(map(words.code, listed_forms))
    if not ranks or min(ranks) < 0:
        return 0.0
    # A phrase's rarity, which is 1 / frequency, is the sum of its words' rarities.
    rarity = 0.0
    bands = np.searchsorted(band_ends, ranks, "right").tolist()
    for token, listed_form, band in zip(tokens, listed_forms, bands, strict=True):
        share_of_band = 1 if token == listed_form else digit_freq(token)
        if not share_of_band:
            return 0.0
        rarity += 10 ** (band / _BANDS_PER_UNIT) / share_of_band
    return max(round(TOP_OF_SCALE - float(np.log10(rarity)), 2), 0.0)
