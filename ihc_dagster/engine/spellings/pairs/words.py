"""The words of a column's values, each with a code."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.vocabulary import STEP, Vocabulary
from ihc_dagster.engine.spellings.pairs.kinds import kind_of
from ihc_dagster.engine.spellings.ways import punctuation, spacing
from ihc_dagster.engine.text import frequencies
from ihc_dagster.engine.text.folding import without_accents, words_of

MOST_WORDS = 24
"""A longer text is no name of a thing."""
AFTER_COMMA, SET_OFF, AFTER_SLASH, HYPHENATED, DOTTED, CAPITALS = 1, 2, 4, 8, 16, 32
"""A word's marks: what stands before it in its value, and how it is written there."""

_BREAK = re.compile(
    r"((?<!\d),|,(?!\d)|\s-+\s*(?!\d)|(?<=\w\w)-\s|:(?!\d)|[(\[]|/(?!\d)|[;|→]|\s(?:\+|-?>|to|vs?\.?)\s)"
)
_NUMBER_FIRST = re.compile(r"(\d[\d.,]*)([^\W\d_]+)")
_ONLY_WORDS = re.compile(r"(?: *(?!(?:to|vs) )[A-Za-z]{2,}\b){1,12} *")
_ORDINALS = ("st", "nd", "rd", "th")


def _mark_of(separator: str) -> int:
    return {",": AFTER_COMMA, "-": SET_OFF, ":": SET_OFF, "(": SET_OFF, "[": SET_OFF}.get(
        separator.strip()[-1], AFTER_SLASH
    )


@lru_cache(maxsize=1 << 14)
def folded(word: str) -> str:
    return "and" if word == "&" else without_accents(word.casefold())


def split(text: str) -> list[tuple[str, int]]:
    """Return the folded words of a text with their marks. A run of single letters is one word.

    >>> [word for word, _ in split("Müller & Co. N. V., 71st St (8wks)")]
    ['muller', 'and', 'co', 'nv', '71', 'st', '8', 'wks']
    """
    if len(text) <= spacing.LONGEST and _ONLY_WORDS.fullmatch(text):  # Most texts are such.
        capitals = 0 if text.isupper() else CAPITALS
        return [(word.lower(), capitals * word.isupper()) for word in text.split()]
    plain = spacing.key(text)
    if not plain or punctuation.is_exact(plain):
        return []
    found: list[tuple[str, int]] = []
    mixed, before = not plain.isupper(), 0
    for place, segment in enumerate(_BREAK.split(plain)):
        if place % 2:
            before |= _mark_of(segment)
            continue
        in_letters = False
        for typed in words_of(segment):
            word = folded(typed)
            marks = before | DOTTED * (f"{typed}." in segment) | CAPITALS * (mixed and typed.isupper())
            marks |= HYPHENATED * (f"-{typed}" in segment)
            is_letter = len(word) == 1 and word.isalpha()
            if is_letter and in_letters:
                found[-1] = found[-1][0] + word, found[-1][1]
            elif word[0].isdigit() and (number := _NUMBER_FIRST.fullmatch(word)):
                found += [(part, marks) for part in number.groups() if part not in _ORDINALS]
            else:
                found.append((word, marks))
            in_letters = is_letter
    return found if len(found) <= MOST_WORDS else []


class Words:
    """A function of a vocabulary alone, which catches up as that grows. The word 0 stands for none."""

    def __init__(self) -> None:
        self.vocabulary = Vocabulary(())
        self._starts = GrowingArray.of(np.zeros(1, np.int64))
        self.lengths = GrowingArray(np.int32)
        """By value: its characters."""
        self._words, self._marks = GrowingArray(np.int32), GrowingArray(np.int8)

    def follow(self, texts: Sequence[str]) -> None:
        for start in range(len(self._starts) - 1, len(texts), STEP):
            part = texts[start : start + STEP]
            values = list(map(split, part))
            self.lengths.append(np.array([len(text.strip()) for text in part], np.int32))
            codes = self.vocabulary.add([word for value in values for word, _ in value])
            self._starts.append(len(self._words) + np.cumsum(list(map(len, values))))
            self._words.append(codes)
            self._marks.append(np.array([marks for value in values for _, marks in value], np.int8))

    def sizes(self, codes: Ints) -> Ints:
        return np.asarray(self._starts.view[codes + 1] - self._starts.view[codes])

    def of(self, codes: Ints) -> tuple[Ints, Ints]:
        """Return the words of these values and their marks, as [values, words] padded with 0."""
        sizes = self.sizes(codes)
        places = np.arange(sizes.max(initial=1))
        there = places < sizes[:, None]
        at = (self._starts.view[codes][:, None] + places)[there]
        words, marks = np.zeros(there.shape, np.int32), np.zeros(there.shape, np.int8)
        words[there], marks[there] = self._words.view[at], self._marks.view[at]
        return words, marks

    @property
    def kinds(self) -> Ints:
        return self.vocabulary.derive("kinds", np.int8, lambda words: list(map(kind_of, words)))

    @property
    def english(self) -> Floats:
        """Each word's commonness in English."""
        return self.vocabulary.derive("english", np.float32, frequencies.in_english)

    @property
    def commonness(self) -> Floats:
        """Each word's commonness in the language that uses it most."""
        return self.vocabulary.derive("commonness", np.float32, frequencies.in_any_language)
