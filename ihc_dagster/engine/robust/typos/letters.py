"""A column's values as numbers that compiled code can compare: their small letters, and their stems."""

import re
import zlib
from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.growing import Growing
from ihc_dagster.engine.robust.typos.edits import FARTHEST, characters
from ihc_dagster.engine.state import State

_STEM, _NO_MARK = re.compile(r"[^\W\d_]{2,}"), re.compile(r"[\w\s]+")
_DIGIT, _LETTER = re.compile(r"\d"), re.compile(r"[^\W\d]")
WORD_BITS, TABLE = 63, 1 << 11
"""Values up to this long, in letters below this one, are compared a machine word at a time."""


@inlined
def _quick_distance(masks: Ints, size: int, letters: Ints, start: int, stop: int) -> int:
    """Hyyrö's bit-vector algorithm (2003). `masks` has, for each letter, its places in the other text."""
    up, down, same, before, distance = -1, 0, 0, 0, size
    for at in range(start, stop):
        match = masks[letters[at]] if letters[at] < TABLE else 0
        same = (((match & up) + up) ^ up) | match | down | (((~same & match) << 1) & before)
        more, less = down | ~(same | up), same & up
        distance += (more >> (size - 1) & 1) - (less >> (size - 1) & 1)
        more, less = more << 1 | 1, less << 1
        up, down, before = less | ~(same | more), more & same, match
    return distance


@kernel
def _alike(letters: Ints, ends: Ints, lengths: Ints, first: Ints, second: Ints) -> Mask:
    found, masks, held, quick = np.zeros(len(first), np.bool_), np.zeros(TABLE, np.int64), MISSING, False
    for pair in range(len(first)):
        one, other = first[pair], second[pair]
        if one <= MISSING or other <= MISSING or one == other:
            continue
        size, most = ends[other + 1] - ends[other], min(max(lengths[one], lengths[other]) // 2, FARTHEST)
        if abs(ends[one + 1] - ends[one] - size) > most:
            continue
        if other != held:
            for at in range(ends[held], ends[held + 1]):
                masks[letters[at] % TABLE] = 0
            held, quick = other, size <= WORD_BITS
            for at in range(size if quick else 0):
                quick &= letters[ends[other] + at] < TABLE
                masks[letters[ends[other] + at] % TABLE] |= 1 << at
        if quick:
            found[pair] = _quick_distance(masks, size, letters, ends[one], ends[one + 1]) <= most
        else:
            found[pair] = _within(
                letters[ends[one] : ends[one + 1]], letters[ends[other] : ends[other + 1]], most
            )
    return found


@kernel
def _within(first: Ints, second: Ints, most: int) -> bool:
    """Whether so many edits lead from one to the other. Only a band about the diagonal can."""
    rows = np.full((3, len(second) + 2), most + 1, np.int64)
    for i in range(len(first) + 1):
        now, last, earlier = rows[i % 3], rows[(i - 1) % 3], rows[(i - 2) % 3]
        now[max(i - most - 1, 0)] = most + 1
        for j in range(max(i - most, 0), min(i + most, len(second)) + 1):
            now[j] = i + j
            if i and j:
                now[j] = min(last[j] + 1, now[j - 1] + 1, last[j - 1] + (first[i - 1] != second[j - 1]))
                if i > 1 and j > 1 and first[i - 1] == second[j - 2] and first[i - 2] == second[j - 1]:
                    now[j] = min(now[j], earlier[j - 2] + 1)
    return bool(rows[len(first) % 3, len(second)] <= most)


@kernel
def _nested(stems: Ints, ends: Ints, first: Ints, second: Ints) -> Mask:
    """Where all the stems of one are among the other's. Each value's are sorted and distinct."""
    found = np.zeros(len(first), np.bool_)
    for pair in range(len(first)):
        a, b, shared = ends[first[pair]], ends[second[pair]], 0
        fewest = min(ends[first[pair] + 1] - a, ends[second[pair] + 1] - b)
        while a < ends[first[pair] + 1] and b < ends[second[pair] + 1]:
            shared += stems[a] == stems[b]
            a, b = a + (stems[a] <= stems[b]), b + (stems[b] <= stems[a])
        found[pair] = shared == fewest
    return found


class Letters:
    def __init__(self, state: State, column: int) -> None:
        self._vocabulary = state.vocabularies[column]
        self._letters, self._stems = Growing(np.int32), Growing(np.int64)
        self._letter_ends, self._stem_ends = (Growing.of(np.zeros(1, np.int64)) for _ in range(2))

    def _add(self, texts: Sequence[str]) -> None:
        small = [text.lower() for text in texts]
        letters, ends = characters(small)
        stems = [sorted({zlib.crc32(stem.encode()) for stem in _STEM.findall(text)}) for text in small]
        self._letter_ends.append(len(self._letters) + ends[1:])
        self._stem_ends.append(len(self._stems) + np.cumsum(list(map(len, stems))))
        self._letters.append(letters)
        self._stems.append(np.array([stem for own in stems for stem in own], np.int64))

    def follow(self) -> None:
        if len(self._letter_ends) <= len(self._vocabulary):
            self._add(self._vocabulary.texts[len(self._letter_ends) - 1 :])

    def alike(self, first: Ints, second: Ints) -> Mask:
        """Where two different values may be spellings of each other. Quickest with `second` in runs."""
        codes = (np.ascontiguousarray(each, np.int64) for each in (first, second))
        return _alike(self._letters.view, self._letter_ends.view, self._vocabulary.lengths, *codes)

    def siblings(self, first: Ints, second: Ints) -> Mask:
        """Where two values differ as real names do: only in numbers and lone letters, or by whole words. A
        letter in a digit's place is not such a difference."""
        vocabulary, lengths = self._vocabulary, self._vocabulary.lengths
        marks = vocabulary.keys("marks", lambda text: _NO_MARK.sub("", text))
        shapes = vocabulary.keys("shapes", lambda text: _DIGIT.sub("0", _LETTER.sub("a", text)))
        in_place = (shapes[first] == shapes[second]) | (lengths[first] != lengths[second])
        nested = _nested(
            self._stems.view, self._stem_ends.view, first.astype(np.int64), second.astype(np.int64)
        )
        return np.asarray(nested & (marks[first] == marks[second]) & in_place)


def letters(state: State, column: int) -> Letters:
    found = state.cached(("letters", column), 0, lambda: Letters(state, column), lasting=True)
    found.follow()
    return found
