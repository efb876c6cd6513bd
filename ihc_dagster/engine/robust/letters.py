"""Compiled helpers that take a text apart into words, letter triples and shapes.

A text is an array of code points, and each part comes back as a 64-bit hash. The *shape* of `AB-12` is
`AA-00`, and its *outline* is `A-0`.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.hashing import Numbering, factorize, mix
from ihc_dagster.engine.text.frequencies import english_words
from ihc_dagster.engine.text.word_lists import built_once

DIGIT, CAPITAL, SMALL, SPACE, MARK = range(5)
"""The classes of character. Words are made of the first three."""
WORD, TRIPLE, SHAPE, OUTLINE = range(4)
"""The seeds of the hashes, which keep parts of different kinds apart."""


def _classify(character: str) -> int:
    if character.isalpha():
        return CAPITAL if character.isupper() else SMALL
    if character.isdigit():
        return DIGIT
    return SPACE if character.isspace() else MARK


_ALPHABETS = [chr(point) for point in range(0x530)]  # Latin, Greek and Cyrillic.
CLASSES = np.array([_classify(character) for character in _ALPHABETS], np.int8)
FOLDED = np.array([ord(character.lower()[0]) for character in _ALPHABETS], np.int32)


@inlined
def class_of(point: int) -> int:
    """Return a character's class. Those of other scripts count as small letters."""
    return CLASSES[point] if point < len(CLASSES) else SMALL


@inlined
def folded(point: int) -> int:
    """Return a character in lower case."""
    return FOLDED[point] if point < len(FOLDED) else point


@inlined
def in_word(text: Ints, position: int) -> bool:
    """Tell whether a letter or digit is at this position, which may lie outside the text."""
    return 0 <= position < len(text) and class_of(text[position]) <= SMALL


@inlined
def word_at(text: Ints, start: int) -> tuple[int, int]:
    """Return the hash of the word that starts here, whatever its case, and where it ends."""
    key = mix(0, WORD)
    stop = start
    while in_word(text, stop):
        key = mix(key, folded(text[stop]))
        stop += 1
    return key, stop


@inlined
def triple_at(text: Ints, middle: int) -> int:
    """Return the hash of a character and its two neighbours."""
    key = mix(0, TRIPLE)
    for position in range(middle - 1, middle + 2):
        key = mix(key, text[position] if 0 <= position < len(text) else 0)
    return key


@inlined
def shapes_of(text: Ints) -> tuple[int, int]:
    """Return the hashes of the text's shape and of its outline."""
    shape = mix(0, SHAPE)
    outline = mix(0, OUTLINE)
    previous = -1
    for point in text:
        symbol = point if class_of(point) == MARK else class_of(point)
        shape = mix(shape, symbol)
        if symbol != previous:
            outline = mix(outline, symbol)
        previous = symbol
    return shape, outline


@kernel
def parts_of(points: Ints, starts: Ints) -> tuple[Ints, Ints]:
    """Return the hashes of all texts' words, triples, shapes and outlines, and the text of each hash."""
    capacity = 2 * len(points) + 2 * len(starts)
    keys = np.empty(capacity, np.int64)
    owners = np.empty(capacity, np.int64)
    size = 0
    for number in range(len(starts) - 1):
        text = points[starts[number] : starts[number + 1]]
        first_part = size
        keys[size], keys[size + 1] = shapes_of(text)
        size += 2
        for position in range(len(text)):
            keys[size] = triple_at(text, position)
            size += 1
            if in_word(text, position) and not in_word(text, position - 1):
                keys[size] = word_at(text, position)[0]
                size += 1
        owners[first_part:size] = number
    return keys[:size], owners[:size]


@kernel
def _single_words(points: Ints, starts: Ints) -> Ints:
    """Return each text's hash if it is one word, and else 0."""
    keys = np.zeros(len(starts) - 1, np.int64)
    for number in range(len(keys)):
        text = points[starts[number] : starts[number + 1]]
        key, stop = word_at(text, 0)
        keys[number] = key if stop == len(text) else 0
    return keys


@built_once
def language() -> tuple[Numbering, Floats]:
    """Number the hashes of the language's words, and return each number's commonness on Zipf's scale."""
    words, commonness = english_words()
    keys = _single_words(*words.points(np.arange(len(words))))
    firsts, _ = factorize(keys)
    firsts = firsts[keys[firsts] != 0]
    numbering = Numbering()
    numbering.add(keys[firsts])
    return numbering, commonness[firsts]
