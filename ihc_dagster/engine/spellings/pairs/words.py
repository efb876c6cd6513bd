"""Splitting a column's values into folded words, and giving each word a code."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.vocabulary import STEP, Vocabulary
from ihc_dagster.engine.spellings.keyers import punctuation, spacing
from ihc_dagster.engine.spellings.pairs.kinds import kind_of
from ihc_dagster.engine.spellings.pairs.token_lists import TokenLists
from ihc_dagster.engine.text import frequencies
from ihc_dagster.engine.text.folding import split_words, strip_accents

MAX_WORDS = 24
"""A text with more words is prose and not a name, so it counts as having none."""

# A word's marks are bits that keep what folding removes. The first three say that such a separator stands
# anywhere before the word in its value, and the others how the word itself is written.
AFTER_COMMA = 1
AFTER_DASH_OR_BRACKET = 2
AFTER_SLASH = 4
"""Also after any other separator between equals, such as `;`, `to` or `vs`."""
HYPHENATED = 8
DOTTED = 16
CAPITALS = 32
"""The word is in capitals, and its value as a whole is not."""

_SEGMENT_SEPARATOR = re.compile(
    r"((?<!\d),|,(?!\d)|\s-+\s*(?!\d)|(?<=\w\w)-\s|:(?!\d)|[(\[]|/(?!\d)|[;|→]|\s(?:\+|-?>|to|vs?\.?)\s)"
)
_NUMBER_THEN_LETTERS = re.compile(r"(\d[\d.,]*)([^\W\d_]+)")
_ONLY_PLAIN_WORDS = re.compile(r"(?: *(?!(?:to|vs) )[A-Za-z]{2,}\b){1,12} *")
_ORDINAL_SUFFIXES = ("st", "nd", "rd", "th")
MarkedWord = tuple[str, int]
"""A folded word, and its marks."""


@lru_cache(maxsize=1 << 14)
def fold_word(word: str) -> str:
    """Return a word in lower case and without accents, and `and` for `&`."""
    return "and" if word == "&" else strip_accents(word.casefold())


def tokenize(text: str) -> list[MarkedWord]:
    """Return the folded words of a text with their marks. Prose, a URL or a bare number has none.

    A run of single letters is one word, and a number is split from the letters after it.

    >>> [word for word, _ in tokenize("Müller & Co. N. V., 71st St (8wks)")]
    ['muller', 'and', 'co', 'nv', '71', 'st', '8', 'wks']
    """
    if len(text) <= spacing.MAX_LENGTH and _ONLY_PLAIN_WORDS.fullmatch(text):  # A fast path for most texts.
        capitals = 0 if text.isupper() else CAPITALS
        return [(word.lower(), capitals if word.isupper() else 0) for word in text.split()]
    normalized = spacing.key(text)
    if not normalized or punctuation.every_mark_counts(normalized):
        return []
    all_capitals = normalized.isupper()
    words: list[MarkedWord] = []
    separator_marks = 0
    for position, piece in enumerate(_SEGMENT_SEPARATOR.split(normalized)):
        if position % 2:  # Segments and separators alternate.
            separator_marks |= _mark_of_separator(piece)
        else:
            words += _tokenize_segment(piece, separator_marks, all_capitals)
    return words if len(words) <= MAX_WORDS else []


def _mark_of_separator(separator: str) -> int:
    last = separator.strip()[-1]
    if last == ",":
        return AFTER_COMMA
    return AFTER_DASH_OR_BRACKET if last in "-:([" else AFTER_SLASH


def _tokenize_segment(segment: str, separator_marks: int, all_capitals: bool) -> list[MarkedWord]:
    """Return the words between two separators. `all_capitals` is about the whole value."""
    words: list[MarkedWord] = []
    follows_letter = False
    for typed in split_words(segment):
        word = fold_word(typed)
        marks = separator_marks
        if f"{typed}." in segment:
            marks |= DOTTED
        if f"-{typed}" in segment:
            marks |= HYPHENATED
        if typed.isupper() and not all_capitals:
            marks |= CAPITALS
        is_letter = len(word) == 1 and word.isalpha()
        if is_letter and follows_letter:
            letters, first_marks = words[-1]
            words[-1] = letters + word, first_marks
        elif word[0].isdigit() and (number := _NUMBER_THEN_LETTERS.fullmatch(word)):
            words += [(part, marks) for part in number.groups() if part not in _ORDINAL_SUFFIXES]
        else:
            words.append((word, marks))
        follows_letter = is_letter
    return words


@kernel
def _padded(starts: Ints, all_words: Ints, all_marks: Ints, codes: Ints) -> tuple[Ints, Ints]:
    width = 1
    for code in codes:
        width = max(width, starts[code + 1] - starts[code])
    words = np.zeros((len(codes), width), np.int32)
    marks = np.zeros((len(codes), width), np.int8)
    for row, code in enumerate(codes):
        for position in range(starts[code + 1] - starts[code]):
            words[row, position] = all_words[starts[code] + position]
            marks[row, position] = all_marks[starts[code] + position]
    return words, marks


class ValueWords:
    """The words of every value of a column. It is cached, and catches up as the column's vocabulary grows.

    Words have codes in a vocabulary of their own, in which 0 stands for no word.
    """

    def __init__(self) -> None:
        self.vocabulary = Vocabulary(())
        self.value_lengths = GrowingArray(np.int32)
        """By value: its characters, without the spaces around it."""
        self._starts = GrowingArray.of(np.zeros(1, np.int64))
        """By value: where its words begin in `_words` and `_marks`. One more entry ends the last value."""
        self._words = GrowingArray(np.int32)
        self._marks = GrowingArray(np.int8)
        self.value_tokens = TokenLists()
        self.word_tokens = TokenLists()
        """These two are filled by `blocking.py`."""

    def catch_up(self, texts: Sequence[str]) -> None:
        """Split those of the column's texts that are new since the last call."""
        for start in range(len(self._starts) - 1, len(texts), STEP):
            chunk = texts[start : start + STEP]
            tokenized = list(map(tokenize, chunk))
            self.value_lengths.append(np.array([len(text.strip()) for text in chunk], np.int32))
            codes = self.vocabulary.add([word for value in tokenized for word, _ in value])
            self._starts.append(len(self._words) + np.cumsum(list(map(len, tokenized))))
            self._words.append(codes)
            self._marks.append(np.array([marks for value in tokenized for _, marks in value], np.int8))

    def count_words(self, codes: Ints) -> Ints:
        """Return the number of words in each of these values."""
        return np.asarray(self._starts.view[codes + 1] - self._starts.view[codes])

    def padded(self, codes: Ints) -> tuple[Ints, Ints]:
        """Return the words of these values and their marks, each as [values, words] padded with 0."""
        return _padded(self._starts.view, self._words.view, self._marks.view, codes.astype(np.int64))

    @property
    def lengths(self) -> Ints:
        """By word: its letters."""
        return self.vocabulary.lengths

    @property
    def kinds(self) -> Ints:
        """By word: its kind, as `kinds.py` numbers them."""
        return self.vocabulary.derive("kinds", np.int8, lambda words: list(map(kind_of, words)))

    @property
    def english_commonness(self) -> Floats:
        """By word: its commonness in English, on the Zipf scale."""
        return self.vocabulary.derive("english", np.float32, frequencies.in_english)

    @property
    def commonness(self) -> Floats:
        """By word: its commonness in the language that uses it most, on the Zipf scale."""
        return self.vocabulary.derive("commonness", np.float32, frequencies.in_any_language)
