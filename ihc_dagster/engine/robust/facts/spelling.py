"""Facts about how a cell's value and a candidate are spelled, and where they differ."""

import math
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, paired
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize, mix
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.robust import letters
from ihc_dagster.engine.robust.letters import folded, in_word, place_of, sort_of
from ihc_dagster.engine.robust.lexicon import Lexicon
from ihc_dagster.engine.text.distances import distances

SIDE = (
    "length",
    "length of the differing words",
    "differing words",
    "differing characters",
    "differing digits",
    "differing capitals",
    "differing small letters",
    "differing spaces",
    "differing marks",
    "digits in the differing words",
    "commonness of the rarest differing word",
    "other values with that word",
    "other rows with that word",
    "other values with the rarest differing triple",
    "other values with this shape",
    "other rows with this shape",
    "other values with this outline",
    "other rows with this outline",
)
"""Of one of the two values. Lengths and counts are given as log(1 + n)."""
NAMES = (
    "edits",
    "one edit",
    "edits for each letter of the differing words",
    "edits for each letter",
    "differs at the start",
    "differs at the end",
    "two neighbours change places",
    "a letter is doubled or undoubled",
    "same shape",
    "same outline",
    "one character replaces all that differ",
    "whole words are added or dropped",
    *(f"own value: {name}" for name in SIDE),
    *(f"candidate: {name}" for name in SIDE),
)
_PAIR_FACTS = len(NAMES) - 2 * len(SIDE)
_SIDE_FACTS = len(SIDE)


@kernel
def _other_uses(parts: Ints, uses: Floats, key: int, counted: int) -> tuple[float, float]:
    """Return the other values of the column that have a part, and their rows."""
    place = place_of(parts, key)
    if place < 0:
        return 0.0, 0.0
    return max(uses[place, 0] - (counted > 0), 0.0), max(uses[place, 1] - counted, 0.0)


@kernel
def _describe_side(
    facts: Floats,
    text: Ints,
    start: int,
    stop: int,
    counted: int,
    parts: Ints,
    uses: Floats,
    words: Ints,
    commonness: Floats,
) -> int:
    """Fill in `SIDE` for a text that differs from `start` to `stop`. Return the length of the words there."""
    sorts = np.zeros(letters.MARK + 1)
    for at in range(start, stop):
        sorts[sort_of(text[at])] += 1
    first, last = start, stop
    while in_word(text, first - 1):
        first -= 1
    while in_word(text, last):
        last += 1

    differing = digits = 0
    rarest, word_values, word_rows = math.inf, math.inf, math.inf
    for at in range(first, last):
        digits += sort_of(text[at]) == letters.DIGIT
        if in_word(text, at) and not in_word(text, at - 1):
            key = letters.word_at(text, at)[0]
            place = place_of(words, key)
            values, rows = _other_uses(parts, uses, key, counted)
            rarest = min(rarest, commonness[place] if place >= 0 else 0.0)
            word_values, word_rows = min(word_values, values), min(word_rows, rows)
            differing += 1
    if not differing:
        rarest = word_values = word_rows = 0.0

    triple_values = math.inf if len(text) else 0.0
    for at in range(max(start - 1, 0), min(stop + 1, len(text))):
        triple_values = min(triple_values, _other_uses(parts, uses, letters.triple_at(text, at), counted)[0])
    shape, outline = letters.shapes_of(text)

    facts[:4] = (len(text), last - first, differing, stop - start)
    facts[4:9] = sorts
    facts[9:14] = (float(digits), math.expm1(rarest), word_values, word_rows, triple_values)
    facts[14:16] = _other_uses(parts, uses, shape, counted)
    facts[16:18] = _other_uses(parts, uses, outline, counted)
    for place in range(len(facts)):
        facts[place] = math.log1p(facts[place])
    return last - first


@kernel
def _intruder(own: Ints, candidate: Ints) -> int:
    """Return the one character that stands in all the places where two texts of one length differ, or -1."""
    found = -1
    for at in range(len(own) if len(own) == len(candidate) else 0):
        if own[at] != candidate[at]:
            if found >= 0 and found != own[at]:
                return -1
            found = own[at]
    return found


@kernel
def _has_words(text: Ints) -> bool:
    """Tell whether a piece of text has a space, and a letter or digit too."""
    space = letter = False
    for at in range(len(text)):
        space |= sort_of(text[at]) == letters.SPACE
        letter |= in_word(text, at)
    return space and letter


@kernel
def _edit_key(own: Ints, candidate: Ints, start: int, tail: int) -> int:
    """Hash what the edit puts in, or else what it takes out, to know the same edit in other values."""
    intruder = _intruder(own, candidate)
    if intruder >= 0:
        return mix(1, intruder)
    added = len(own) - tail > start
    text = own if added else candidate
    key = mix(2 + added, tail == 0)
    for at in range(start, len(text) - tail):
        key = mix(key, text[at])
    return key


@kernel
def _compare(
    points: Ints,
    starts: Ints,
    edits: Ints,
    counted: Ints,
    parts: Ints,
    uses: Floats,
    words: Ints,
    commonness: Floats,
) -> tuple[Floats, Ints]:
    """The texts are the own values, and then the candidates."""
    pairs = len(edits)
    facts = np.zeros((pairs, _PAIR_FACTS + 2 * _SIDE_FACTS), np.float32)
    keys = np.zeros(pairs, np.int64)
    for pair in range(pairs):
        own = points[starts[pair] : starts[pair + 1]]
        candidate = points[starts[pairs + pair] : starts[pairs + pair + 1]]
        shortest, start, tail = min(len(own), len(candidate)), 0, 0
        while start < shortest and folded(own[start]) == folded(candidate[start]):
            start += 1
        while start + tail < shortest and folded(own[-1 - tail]) == folded(candidate[-1 - tail]):
            tail += 1

        span = 1
        for side in range(2):
            text, first = candidate if side else own, _PAIR_FACTS + side * _SIDE_FACTS
            described, rows = facts[pair, first : first + _SIDE_FACTS], counted[side * pairs + pair]
            length = _describe_side(
                described, text, start, len(text) - tail, rows, parts, uses, words, commonness
            )
            span = max(span, length)

        longer, single = own if len(own) > len(candidate) else candidate, edits[pair] == 1
        doubled = single and len(own) != len(candidate) and start > 0 and longer[start] == longer[start - 1]
        facts[pair, :_PAIR_FACTS] = (
            math.log1p(edits[pair]),
            1.0 * (single),
            edits[pair] / span,
            edits[pair] / max(len(longer), 1),
            1.0 * (start == 0),
            1.0 * (tail == 0),
            1.0 * (single and len(own) == len(candidate) == start + tail + 2),
            1.0 * (doubled),
            1.0 * (letters.shapes_of(own)[0] == letters.shapes_of(candidate)[0]),
            1.0 * (letters.shapes_of(own)[1] == letters.shapes_of(candidate)[1]),
            1.0 * (_intruder(own, candidate) >= 0),
            1.0 * (start + tail == shortest and _has_words(longer[start : len(longer) - tail])),
        )
        keys[pair] = _edit_key(own, candidate, start, tail)
    return facts, keys


class Differences(NamedTuple):
    """How some own values differ from their candidates."""

    facts: Floats  # [pairs, NAMES]
    edit_keys: Ints

    def __call__(self, name: str) -> Floats:
        return self.facts[:, NAMES.index(name)]

    @property
    def near(self) -> Mask:
        """Where the words that differ have at least half of their letters in common."""
        filled = (self("own value: length") > 0) & (self("candidate: length") > 0)
        close = self("edits for each letter of the differing words") <= 0.5
        return np.asarray(filled & close & (self("whole words are added or dropped") == 0))


def differences(vocabulary: Vocabulary, lexicon: Lexicon, own: Ints, candidates: Ints) -> Differences:
    """Compare each distinct pair once. A candidate that is no value is read as the empty text."""
    candidates = np.maximum(candidates, MISSING)
    firsts, places = factorize(paired(own, candidates))
    codes = np.concatenate((own[firsts], candidates[firsts]))
    edits = distances(vocabulary, own[firsts], candidates[firsts])
    points, starts = vocabulary.texts.points(codes)
    facts, keys = _compare(
        points, starts, edits, lexicon.counted(codes), lexicon.parts, lexicon.uses, *letters.language()
    )
    return Differences(facts[places], keys[places])
