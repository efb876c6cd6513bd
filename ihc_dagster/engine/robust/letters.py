"""Compiled readings of texts, which come as code points: their words, shapes and letter triples as hashes."""

from functools import cache

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.hashing import mix
from ihc_dagster.engine.text.frequencies import word_list

DIGIT, CAPITAL, SMALL, SPACE, MARK = range(5)
WORD, TRIPLE, SHAPE, OUTLINE = range(4)
"""The kinds of hash. The shape of `AB-12` is `AA-00`, and its outline is `A-0`."""


def _sort(character: str) -> int:
    if character.isalpha():
        return CAPITAL if character.isupper() else SMALL
    return DIGIT if character.isdigit() else SPACE if character.isspace() else MARK


_ALPHABETS = [chr(point) for point in range(0x530)]  # Latin, Greek and Cyrillic.
SORTS = np.array([_sort(character) for character in _ALPHABETS], np.int8)
FOLDED = np.array([ord(character.lower()[0]) for character in _ALPHABETS], np.int32)


@inlined
def sort_of(point: int) -> int:
    return SORTS[point] if point < len(SORTS) else SMALL


@inlined
def folded(point: int) -> int:
    return FOLDED[point] if point < len(FOLDED) else point


@inlined
def in_word(text: Ints, at: int) -> bool:
    return 0 <= at < len(text) and sort_of(text[at]) <= SMALL


@inlined
def word_at(text: Ints, start: int) -> tuple[int, int]:
    """Return the hash of the word that starts here, in any case, and where it ends."""
    key, stop = mix(0, WORD), start
    while in_word(text, stop):
        key = mix(key, folded(text[stop]))
        stop += 1
    return key, stop


@inlined
def triple_at(text: Ints, middle: int) -> int:
    key = mix(0, TRIPLE)
    for at in range(middle - 1, middle + 2):
        key = mix(key, text[at] if 0 <= at < len(text) else 0)
    return key


@inlined
def shapes_of(text: Ints) -> tuple[int, int]:
    """Return the hashes of the text's shape and of its outline."""
    shape, outline, before = mix(0, SHAPE), mix(0, OUTLINE), -1
    for point in text:
        sort = point if sort_of(point) == MARK else sort_of(point)
        shape = mix(shape, sort)
        if sort != before:
            outline = mix(outline, sort)
        before = sort
    return shape, outline


@kernel
def parts_of(points: Ints, starts: Ints) -> tuple[Ints, Ints]:
    """List the hashes of each text's words, triples, shape and outline, each with its text's place."""
    most = 2 * len(points) + 2 * len(starts)
    keys, owners, size = np.empty(most, np.int64), np.empty(most, np.int64), 0
    for place in range(len(starts) - 1):
        text, first = points[starts[place] : starts[place + 1]], size
        keys[size], keys[size + 1] = shapes_of(text)
        size += 2
        for at in range(len(text)):
            keys[size] = triple_at(text, at)
            size += 1
            if in_word(text, at) and not in_word(text, at - 1):
                keys[size] = word_at(text, at)[0]
                size += 1
        owners[first:size] = place
    return keys[:size], owners[:size]


@kernel
def _single_words(points: Ints, starts: Ints) -> Ints:
    """Return each text's hash if it is one word, and else 0."""
    keys = np.zeros(len(starts) - 1, np.int64)
    for place in range(len(keys)):
        text = points[starts[place] : starts[place + 1]]
        key, stop = word_at(text, 0)
        keys[place] = key if stop == len(text) else 0
    return keys


@cache
def language() -> tuple[Ints, Floats]:
    """Return the sorted hashes of the language's words, and each one's commonness on Zipf's scale."""
    words, commonness = word_list()
    keys, firsts = np.unique(_single_words(*words.points(np.arange(len(words)))), return_index=True)
    return keys, commonness[firsts]


@inlined
def place_of(keys: Ints, key: int) -> int:
    """Find a key among sorted ones, or return -1."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else -1
