"""The facts of a pair. Each means the same in any table: the judge never sees a value."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask, most_frequent
from ihc_dagster.engine.spellings.pairs import alignment
from ihc_dagster.engine.spellings.pairs import words as marks
from ihc_dagster.engine.spellings.pairs.alignment import EQUAL, LEFT_OVER, NO_WORD, RELATIONS, Pairs
from ihc_dagster.engine.spellings.pairs.kinds import FILLER, KINDS, LEGAL, NUMERAL, PLAIN, STREET
from ihc_dagster.engine.spellings.pairs.names import Names
from ihc_dagster.engine.text.british import american
from ihc_dagster.engine.text.distances import distances
from ihc_dagster.engine.text.opposites import NEGATIONS

Facts = Iterator[tuple[str, ArrayLike]]
RowFacts = Callable[[Ints, Ints], dict[str, Floats]]
"""Describes how the rest of the row agrees, for pairs of values."""
SIDES = ("rarer", "commoner")
RIVAL_WORDS = 2000
"""A short word is tried as an abbreviation of so many of the column's words."""
_SKELETONS: dict[str, Callable[[str], str]] = {
    "the order of letters": lambda word: "".join(sorted(word)),
    "doubled letters": lambda word: re.sub(r"(.)\1+", r"\1", word),
    "vowels": lambda word: re.sub(r"(.)\1+", r"\1", word[:1] + re.sub("[aeiouy]", "", word[1:])),
    "the last letter": lambda word: word[:-1],
    "the first letter": lambda word: word[1:],
    "British spelling": american,
    "a negation": lambda word: re.sub(f"^({'|'.join(NEGATIONS)})(?=...)", "", word),
}


def matched_share(names: Names, pairs: Pairs) -> Floats:
    """Return the share of what each value says that the other says too, as [pairs, 2]."""
    weights = names.weights[pairs.words]
    return np.asarray((weights * (pairs.relations != LEFT_OVER)).sum(axis=2) / (weights.sum(axis=2) + 1e-9))


def reordered(pairs: Pairs, among: Mask | bool = True) -> Mask:
    """Tell where these words of the rarer value stand in another order in the commoner."""
    partners = np.where(among, pairs.partners[:, 0], -1)
    return np.asarray(((partners >= 0) & (partners < np.maximum.accumulate(partners, axis=1))).any(axis=1))


class Description:
    def __init__(self, names: Names, pairs: Pairs) -> None:
        self._names, self._pairs, self._lines = names, pairs, np.arange(len(pairs))
        self._kinds = names.words.kinds[pairs.words]
        self._sizes = np.count_nonzero(pairs.words, axis=2)
        self._left = pairs.relations == LEFT_OVER
        self._matched = (pairs.relations != NO_WORD) & ~self._left
        self._keys = names.hashes[pairs.words].sum(axis=2)

    def facts(self) -> Facts:
        yield from self._of_values()
        yield from self._of_matches()
        yield from self._of_shared_words()
        yield from self._of_loosest_match()
        for side, name in enumerate(SIDES):
            yield from ((f"{name}: {fact}", found) for fact, found in self._of_side(side))
            yield from ((f"{name}: left over: {fact}", found) for fact, found in self._of_left_over(side))

    def _of_values(self) -> Facts:
        things = self._pairs.things
        rows = self._names.rows[things] * (things >= 0)
        yield "rows of the rarer", rows[:, 0]
        yield "rows of the commoner", rows[:, 1]
        yield "ratio of their rows", rows[:, 1] / rows[:, 0]
        yield "the commoner's rows, over the mean", rows[:, 1] / self._names.rows.mean()
        yield "spellings of the commoner", self._names.spellings[things[:, 1]] * (things[:, 1] >= 0)
        yield "difference in words", self._sizes[:, 0] - self._sizes[:, 1]

    def _of_matches(self) -> Facts:
        pairs, share = self._pairs, matched_share(self._names, self._pairs)
        for relation, name in enumerate(RELATIONS[:LEFT_OVER]):
            yield f"matches: {name}", (pairs.relations == relation).sum(axis=2).min(axis=1)
        yield (
            "matches that are not equal",
            (self._matched & (pairs.relations != EQUAL)).sum(axis=2).min(axis=1),
        )
        yield "lesser matched share", share.min(axis=1)
        yield "greater matched share", share.max(axis=1)
        yield "words are in another order", reordered(pairs)
        telling = (self._kinds != FILLER) & (self._kinds != LEGAL)
        first = telling.argmax(axis=2)
        yield "the first telling words match", pairs.partners[self._lines, 0, first[:, 0]] == first[:, 1]
        left = (self._left & telling & (self._kinds != STREET)).sum(axis=2)
        yield "telling words left over", left.sum(axis=1)
        yield "telling words left over on both sides", left.min(axis=1)
        yield "all words left over", self._left.sum(axis=(1, 2))
        for kind in range(FILLER, len(KINDS)):
            of_kind = (self._left & (self._kinds == kind)).any(axis=2)
            yield f"sides with a {KINDS[kind]} left over", of_kind.sum(axis=1)
        written = np.bitwise_or.reduce(pairs.marks, axis=2)
        for mark, name in (
            (marks.AFTER_COMMA, "comma"),
            (marks.AFTER_SLASH, "slash"),
            (marks.HYPHENATED, "hyphen"),
            (marks.SET_OFF, "dash or bracket"),
        ):
            yield f"sides with a {name}", np.count_nonzero(written & mark, axis=1)
        conjunction = self._names.words.vocabulary.code("and") or -1
        yield "sides with an and", (pairs.words == conjunction).any(axis=2).sum(axis=1)
        for kind in (LEGAL, STREET):
            yield f"sides with a {KINDS[kind]}", (self._kinds == kind).any(axis=2).sum(axis=1)

    def _of_shared_words(self) -> Facts:
        names, words = self._names, self._pairs.words[:, 1]
        equal, matched = self._pairs.relations[:, 1] == EQUAL, self._matched[:, 1]
        yield "shared: numerals", (equal & (self._kinds[:, 1] == NUMERAL)).sum(axis=1)
        yield "shared: letters", (names.words.vocabulary.lengths[words] * matched).sum(axis=1)
        yield "shared: weight", (names.weights[words] * matched).sum(axis=1)
        commonness = names.words.commonness[words]
        yield "shared: commonness of the rarest", np.where(matched, commonness, 9).min(axis=1)
        yield "shared: surprise in the language", ((8 - commonness) * matched).sum(axis=1)
        rarest = words[self._lines, np.where(matched, names.uses[words], len(names) + 1).argmin(axis=1)]
        yield "shared: uses of the rarest", names.uses[rarest]
        yield (
            "shared: share of things that begin with the rarest",
            names.first_uses[rarest] / names.uses[rarest].clip(1),
        )
        key = (names.hashes[words] * equal).sum(axis=1)
        yield "things with the equal words alone", names.with_key(key)
        yield "things with the equal words and one more", names.with_one_word_more(key) * equal.any(axis=1)

    @cached_property
    def _loosest(self) -> tuple[Ints, Ints]:
        """The places of the two words that match most loosely, and those words, or 0 where all are equal."""
        pairs = self._pairs
        first = np.where(self._matched[:, 0], pairs.relations[:, 0], -1).argmax(axis=1)
        places = np.column_stack((first, pairs.partners[self._lines, 0, first]))
        words = np.take_along_axis(pairs.words, places[:, :, None], axis=2)[:, :, 0]
        return places, words * (words[:, :1] != words[:, 1:])

    def _of_loosest_match(self) -> Facts:
        names, (places, words) = self._names, self._loosest
        vocabulary, (first, second) = names.words.vocabulary, words.T
        lengths, there = vocabulary.lengths[words], first > 0
        yield "loosest match: relation", self._pairs.relations[self._lines, 0, places[:, 0]]
        yield "loosest match: edits", (edits := distances(vocabulary, first, second))
        yield "loosest match: edits for each letter", edits / lengths.max(axis=1).clip(1)
        yield "loosest match: letters of the shorter", lengths.min(axis=1)
        yield "loosest match: letters more", lengths[:, 1] - lengths[:, 0]
        yield "loosest match: same first letter", np.equal(*names.points[names.bounds[words.T]]) & there
        yield (
            "loosest match: same last letter",
            np.equal(*names.points[names.bounds[words.T + 1] - 1]) & there,
        )
        for name, skeleton in _SKELETONS.items():
            plainer = vocabulary.some(name, object, skeleton, words)
            yield f"loosest match: differs only in {name}", (plainer[:, 0] == plainer[:, 1]) & there
        commonness = names.words.commonness[words]
        yield "loosest match: lesser commonness", commonness.min(axis=1)
        yield "loosest match: gain in commonness", commonness[:, 1] - commonness[:, 0]
        yield "loosest match: gain in uses", names.uses[second] / names.uses[first].clip(1)
        yield "loosest match: gain in rows", names.word_rows[second] / names.word_rows[first].clip(1)

        by_length = np.take_along_axis(words, np.argsort(lengths, axis=1, kind="stable"), axis=1)
        shorts, at = np.unique(by_length[:, 0], return_inverse=True)
        yield "loosest match: commonness of the shorter", names.words.english[by_length[:, 0]]
        vowels = vocabulary.some("vowels after the first", np.int8, _later_vowels, by_length[:, 0])
        yield "loosest match: vowels of the shorter", vowels
        longs = most_frequent(names.uses, RIVAL_WORDS)
        yield "loosest match: long forms of the shorter", alignment.long_forms(names, shorts, longs)[at]
        by_uses = np.take_along_axis(words, np.argsort(names.uses[words], axis=1, kind="stable"), axis=1)
        twins, tried = names.twins(by_uses[:, 0], by_uses[:, 1])
        yield "loosest match: pairs of things that differ in just that", twins
        yield "loosest match: their share", twins / tried.clip(1)

    def _of_side(self, side: int) -> Facts:
        names, pairs, lines = self._names, self._pairs, self._lines
        yield "words", self._sizes[:, side]
        yield "fills the column's width", names.cut_off[pairs.things[:, side]] * (pairs.things[:, side] >= 0)
        yield "matched share", matched_share(names, pairs)[:, side]
        yield "things with one word more", names.with_one_word_more(self._keys[:, side])

        place, word = (each[:, side] for each in self._loosest)
        last = place == self._sizes[:, side] - 1
        yield "loosest match: commonness in English", names.words.english[word]
        yield "loosest match: commonness", names.words.commonness[word]
        yield "loosest match: uses", names.uses[word]
        yield "loosest match: only letters", names.words.vocabulary.some("letters", bool, str.isalpha, word)
        yield "loosest match: kind", names.words.kinds[word]
        yield "loosest match: is last", last & (word > 0)
        yield "loosest match: dotted", (pairs.marks[lines, side, place] & marks.DOTTED > 0) & (word > 0)
        yield "loosest match: capitals", (pairs.marks[lines, side, place] & marks.CAPITALS > 0) & (word > 0)
        inside = names.uses[word] - names.first_uses[word] - names.last_uses[word]
        alike = np.select([place == 0, last], [names.first_uses[word], names.last_uses[word]], inside.clip(0))
        yield "loosest match: share of its uses in such a place", alike / names.uses[word].clip(1)
        padded = np.pad(pairs.words[:, side], ((0, 0), (1, 1)))
        before, after = padded[lines, place], padded[lines, place + 2]
        beside = names.in_sequence(before, word), names.in_sequence(word, after)
        yield "loosest match: uses beside one of these words", np.maximum(*beside)
        yield "loosest match: uses beside both", np.minimum(*beside)

    def _of_left_over(self, side: int) -> Facts:
        names, lines, words = self._names, self._lines, self._pairs.words[:, side]
        kinds, matched = self._kinds[:, side], self._matched[:, side]
        left = self._left[:, side] & (kinds != FILLER) & (kinds != LEGAL)
        there = left.any(axis=1)
        yield "words", left.sum(axis=1)
        yield "plain words", (left & (kinds == PLAIN)).sum(axis=1)
        yield "before all matches", (left & (np.cumsum(matched, axis=1) == 0)).sum(axis=1)
        yield "after all matches", (left & (np.cumsum(matched[:, ::-1], axis=1)[:, ::-1] == 0)).sum(axis=1)
        commonness = names.words.commonness[words]
        yield "greatest commonness", np.where(left, commonness, -1).max(axis=1)
        yield "least commonness", np.where(left, commonness, 9).min(axis=1)

        place = np.where(left, names.uses[words], len(names) + 1).argmin(axis=1)
        word = words[lines, place] * there
        yield "the rarest: uses", names.uses[word]
        yield "the rarest: share of things", names.uses[word] / len(names)
        yield "the rarest: letters", names.words.vocabulary.lengths[word]
        yield "the rarest: is a thing itself", names.with_key(names.hashes[word]) * there
        separators = self._pairs.marks[:, side] & (marks.AFTER_COMMA | marks.SET_OFF | marks.AFTER_SLASH)
        yield "the rarest: what sets it off", separators[lines, place] * there
        yield "the rarest: capitals", (self._pairs.marks[lines, side, place] & marks.CAPITALS > 0) & there
        yield "the rarest: share of its uses at the start", names.first_uses[word] / names.uses[word].clip(1)
        yield "the rarest: letters that are initials of the rest", self._initials_in(word, side)
        twins, tried = names.twins(word, np.zeros_like(word))
        yield "the rarest: things that also stand without it", twins
        yield "the rarest: their share", twins / tried.clip(1)

    def _initials_in(self, word: Ints, side: int) -> Floats:
        """Return the share of this word's letters that are, in their order, initials of the matched words."""
        names = self._names
        initials = names.points[names.bounds[self._pairs.words[:, side]]] * self._matched[:, side]
        start, length = names.bounds[word], names.words.vocabulary.lengths[word]
        found = np.zeros(len(word), np.int64)
        for letters in initials.T:
            found += (found < length) & (letters == names.points.take(start + found, mode="clip"))
        return np.asarray(found / length.clip(1) * (length > 1))


def _later_vowels(word: str) -> int:
    return sum(letter in "aeiou" for letter in word[1:])


def describe(names: Names, pairs: Pairs, of_column: dict[str, float], of_rows: RowFacts) -> dict[str, Floats]:
    facts: dict[str, ArrayLike] = dict(Description(names, pairs).facts())
    codes = np.where(pairs.things >= 0, names.codes[pairs.things], 0)
    facts.update(of_rows(codes[:, 0], codes[:, 1]))
    facts.update(of_column)
    return {name: np.full(len(pairs), found, np.float32) for name, found in facts.items()}
