"""Facts about how a cell's value and a candidate are spelled, and where they differ.

The *differing stretch* of each is what is left without their common beginning and ending: nothing for
"Staion" and "t" for "Station". The *differing words* are the words that it touches.
"""

import math
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, paired
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.hashing import HashTable, factorize, mix, number_in
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.robust import letters
from ihc_dagster.engine.robust.letters import class_of, folded, in_word
from ihc_dagster.engine.robust.lexicon import Lexicon
from ihc_dagster.engine.text.distances import distances

SIDE = (
    "length",  # How many characters the value has.
    "length of the differing words",  # The length of the differing stretch, widened to whole words.
    "differing words",  # How many words that is.
    "differing characters",  # The length of the differing stretch.
    "differing digits",  # How many digits the stretch has.
    "differing capitals",  # How many capitals it has.
    "differing small letters",  # How many small letters it has.
    "differing spaces",  # How many spaces it has.
    "differing marks",  # How many other characters it has.
    "digits in the differing words",  # How many digits the whole words have.
    "commonness of the rarest differing word",  # How common it is in the language, on Zipf's scale.
    "other values with that word",  # The fewest other values of the column that have a differing word.
    "other rows with that word",  # The fewest rows that such values have.
    "other values with the rarest differing triple",  # How usual the letters at the edit are in the column.
    "other values with this shape",  # How many values look like this one, as AB-12 looks like XY-34.
    "other rows with this shape",  # How many rows those values have.
    "other values with this outline",  # How many look roughly like it, as AB-12 looks like X-345.
    "other rows with this outline",  # How many rows those values have.
)
"""The facts about one of the two values. Lengths and counts are given as log(1 + n)."""
NAMES = (
    "edits",  # The edit distance between the two.
    "one edit",  # That distance is 1.
    "edits for each letter of the differing words",  # How much of those words is changed.
    "edits for each letter",  # How much of the longer value is changed.
    "differs at the start",  # The first characters differ.
    "differs at the end",  # The common ending is empty.
    "two neighbours change places",  # The one edit is a transposition.
    "a letter is doubled or undoubled",  # The one edit repeats a character, or drops a repeat.
    "same shape",  # The two have the same class of character in every position.
    "same outline",  # They have the same classes in the same order.
    "one character replaces all that differ",  # The edits look like a bad scan or encoding.
    "whole words are added or dropped",  # One value is the other with further words.
    *(f"own value: {name}" for name in SIDE),
    *(f"candidate: {name}" for name in SIDE),
)
_PAIR_FACTS = len(NAMES) - 2 * len(SIDE)
_SIDE_FACTS = len(SIDE)
_FIRST_CLASS_COUNT = SIDE.index("differing digits")


@inlined
def _other_uses(parts: HashTable, uses: Floats, key: int, counted: int) -> tuple[float, float]:
    """Return the other values of the column that have a part, and their rows."""
    index = number_in(parts, key)
    if index < 0:
        return 0.0, 0.0
    return max(uses[index, 0] - (counted > 0), 0.0), max(uses[index, 1] - counted, 0.0)


@kernel
def _describe_side(
    facts: Floats,
    text: Ints,
    start: int,
    stop: int,
    counted: int,
    parts: HashTable,
    uses: Floats,
    words: HashTable,
    commonness: Floats,
) -> int:
    """Fill in `SIDE` for a text that differs from `start` to `stop`. Return the length of the words there."""
    for position in range(start, stop):
        facts[_FIRST_CLASS_COUNT + class_of(text[position])] += 1
    first, last = start, stop
    while in_word(text, first - 1):
        first -= 1
    while in_word(text, last):
        last += 1

    differing = digits = 0
    rarest = math.inf
    word_values = math.inf
    word_rows = math.inf
    for position in range(first, last):
        digits += class_of(text[position]) == letters.DIGIT
        if in_word(text, position) and not in_word(text, position - 1):
            key = letters.word_at(text, position)[0]
            index = number_in(words, key)
            values, rows = _other_uses(parts, uses, key, counted)
            rarest = min(rarest, commonness[index] if index >= 0 else 0.0)
            word_values = min(word_values, values)
            word_rows = min(word_rows, rows)
            differing += 1
    if not differing:
        rarest = word_values = word_rows = 0.0

    triple_values = math.inf if len(text) else 0.0
    for position in range(max(start - 1, 0), min(stop + 1, len(text))):
        triple_values = min(
            triple_values, _other_uses(parts, uses, letters.triple_at(text, position), counted)[0]
        )
    shape, outline = letters.shapes_of(text)

    # In the order of `SIDE`. The commonness is a log already, so `expm1` cancels the loop below.
    facts[:4] = (len(text), last - first, differing, stop - start)
    facts[9:14] = (float(digits), math.expm1(rarest), word_values, word_rows, triple_values)
    facts[14:16] = _other_uses(parts, uses, shape, counted)
    facts[16:18] = _other_uses(parts, uses, outline, counted)
    for index in range(len(facts)):
        facts[index] = math.log1p(facts[index])
    return last - first


@kernel
def _intruder(original: Ints, candidate: Ints) -> int:
    """Return the one character that stands in all the places where two texts of one length differ, or -1."""
    character = -1
    for position in range(len(original) if len(original) == len(candidate) else 0):
        if original[position] != candidate[position]:
            if character >= 0 and character != original[position]:
                return -1
            character = original[position]
    return character


@kernel
def _has_words(text: Ints) -> bool:
    """Tell whether a piece of text has a space, and a letter or digit too."""
    space = letter = False
    for position in range(len(text)):
        space |= class_of(text[position]) == letters.SPACE
        letter |= in_word(text, position)
    return space and letter


@kernel
def _edit_key(original: Ints, candidate: Ints, start: int, tail: int) -> int:
    """Hash what the edit puts in, or else what it takes out, to know the same edit in other values."""
    intruder = _intruder(original, candidate)
    if intruder >= 0:
        return mix(1, intruder)
    added = len(original) - tail > start
    text = original if added else candidate
    key = mix(2 + added, tail == 0)
    for position in range(start, len(text) - tail):
        key = mix(key, text[position])
    return key


@kernel
def _compare(
    points: Ints,
    starts: Ints,
    edits: Ints,
    counted: Ints,
    parts: HashTable,
    uses: Floats,
    words: HashTable,
    commonness: Floats,
) -> tuple[Floats, Ints]:
    """Return [pairs, NAMES] and each pair's edit key. The texts are the values, then the candidates."""
    pairs = len(edits)
    facts = np.zeros((pairs, _PAIR_FACTS + 2 * _SIDE_FACTS), np.float32)
    keys = np.zeros(pairs, np.int64)
    for pair in range(pairs):
        original = points[starts[pair] : starts[pair + 1]]
        candidate = points[starts[pairs + pair] : starts[pairs + pair + 1]]
        shortest = min(len(original), len(candidate))
        start = tail = 0  # The lengths of the common beginning and ending.
        while start < shortest and folded(original[start]) == folded(candidate[start]):
            start += 1
        while start + tail < shortest and folded(original[-1 - tail]) == folded(candidate[-1 - tail]):
            tail += 1

        span = 1
        for side in range(2):
            text = candidate if side else original
            first = _PAIR_FACTS + side * _SIDE_FACTS
            described = facts[pair, first : first + _SIDE_FACTS]
            rows = counted[side * pairs + pair]
            length = _describe_side(
                described, text, start, len(text) - tail, rows, parts, uses, words, commonness
            )
            span = max(span, length)

        original_shape, original_outline = letters.shapes_of(original)
        candidate_shape, candidate_outline = letters.shapes_of(candidate)
        longer = original if len(original) > len(candidate) else candidate
        one_edit = edits[pair] == 1
        doubled = (
            one_edit and len(original) != len(candidate) and start > 0 and longer[start] == longer[start - 1]
        )
        # In the order of `NAMES`. Numba needs a tuple of one type, so `1.0 *` turns truth values into floats.
        facts[pair, :_PAIR_FACTS] = (
            math.log1p(edits[pair]),
            1.0 * (one_edit),
            edits[pair] / span,
            edits[pair] / max(len(longer), 1),
            1.0 * (start == 0),
            1.0 * (tail == 0),
            1.0 * (one_edit and len(original) == len(candidate) == start + tail + 2),
            1.0 * (doubled),
            1.0 * (original_shape == candidate_shape),
            1.0 * (original_outline == candidate_outline),
            1.0 * (_intruder(original, candidate) >= 0),
            1.0 * (start + tail == shortest and _has_words(longer[start : len(longer) - tail])),
        )
        keys[pair] = _edit_key(original, candidate, start, tail)
    return facts, keys


class Differences(NamedTuple):
    """How some cells' values differ from their candidates. Call it with a name to get that fact."""

    facts: Floats  # [pairs, NAMES]
    edit_keys: Ints
    """A hash of each pair's edit, which is the same for the same slip in other values."""

    def __call__(self, name: str) -> Floats:
        return self.facts[:, NAMES.index(name)]

    @property
    def near(self) -> Mask:
        """Where the words that differ have at least half of their letters in common."""
        filled = (self("own value: length") > 0) & (self("candidate: length") > 0)
        close = self("edits for each letter of the differing words") <= 0.5
        return np.asarray(filled & close & (self("whole words are added or dropped") == 0))


def differences(vocabulary: Vocabulary, lexicon: Lexicon, original: Ints, candidates: Ints) -> Differences:
    """Compare each distinct pair once. A candidate that is no value is read as the empty text."""
    candidates = np.maximum(candidates, MISSING)
    firsts, pair_of_cell = factorize(paired(original, candidates))
    codes = np.concatenate((original[firsts], candidates[firsts]))
    edits = distances(vocabulary, original[firsts], candidates[firsts])
    points, starts = vocabulary.texts.points(codes)
    words, commonness = letters.language()
    counted = lexicon.counted(codes)
    facts, keys = _compare(
        points, starts, edits, counted, lexicon.parts.table, lexicon.uses, words.table, commonness
    )
    return Differences(facts[pair_of_cell], keys[pair_of_cell])
