"""Compiled helpers that take a text apart into words, letter triples and shapes.

A text is an array of code points, and each part comes back as a 64-bit hash. The *shape* of `AB-12` is
`AA-00`, and its *outline* is `A-0`.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.hashing import mix
from ihc_dagster.engine.text.frequencies import english_words
from ihc_dagster.engine.text.word_lists import built_once

DIGIT, CAPITAL, SMALL, SPACE, MARK = range(5)
"""The classes of character. Words are made of the first three."""
WORD, TRIPLE, SHAPE, OUTLINE = range(4)
"""The seeds of the hashes, which keep parts of different kinds apart."""
_NEAR = 8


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
def language() -> tuple[Ints, Floats]:
    """Return the sorted hashes of the language's words, and each one's commonness on Zipf's scale."""
    words, commonness = english_words()
    points, starts = words.points(np.arange(len(words)))
    keys, firsts = np.unique(_single_words(points, starts), return_index=True)
    return keys, commonness[firsts]


@inlined
def find_sorted(keys: Ints, key: int) -> int:
    """Return a hash's position among sorted hashes, or -1.

    Hashes are spread evenly, so a hash's own size tells where to look, and a few steps are left to do.
    """
    if not len(keys):
        return -1
    low, high = 0, len(keys)
    span = float(keys[-1]) - float(keys[0]) + 1
    guess = 0
    for _ in range(3):
        guess += int((float(key) - float(keys[guess])) / span * len(keys))
        guess = min(max(guess, 0), len(keys) - 1)
    if keys[max(guess - _NEAR, 0)] < key:
        low = max(guess - _NEAR, 0)
    if keys[min(guess + _NEAR, len(keys) - 1)] >= key:
        high = min(guess + _NEAR, len(keys) - 1)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else -1
