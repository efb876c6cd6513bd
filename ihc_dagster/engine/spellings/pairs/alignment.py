"""Matching each word of one value to a word of another."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.spellings.pairs.kinds import FILLER, NUMERAL
from ihc_dagster.engine.spellings.pairs.names import Names

RELATIONS = ("equal", "joined", "plural", "typo", "cut", "abbreviation", "initials", "same stem", "left over")
"""From the closest to the loosest."""
EQUAL, JOINED, PLURAL, TYPO, CUT, ABBREVIATION, INITIALS, STEM, LEFT_OVER = range(len(RELATIONS))
NO_WORD = -1
SHORTEST_STEM = 4
_S, _E, _I, _Y = map(ord, "seiy")


@kernel
def _edits(short: Ints, long: Ints, most: int) -> int:
    """Count the edits between two words, where two neighbours change places in one. Give up beyond `most`."""
    while len(short) and short[0] == long[0]:
        short, long = short[1:], long[1:]
    while len(short) and short[-1] == long[-1]:
        short, long = short[:-1], long[:-1]
    if not len(short) or len(long) - len(short) > most:
        return len(long)
    costs = np.empty((len(short) + 1, len(long) + 1), np.int16)
    for row in range(len(short) + 1):
        least = most + 1
        for at in range(len(long) + 1):
            cost = row + at
            if row and at:
                cost = min(costs[row - 1, at], costs[row, at - 1]) + 1
                cost = min(cost, costs[row - 1, at - 1] + (short[row - 1] != long[at - 1]))
            if row > 1 and at > 1 and short[row - 1] == long[at - 2] and short[row - 2] == long[at - 1]:
                cost = min(cost, costs[row - 2, at - 2] + 1)
            costs[row, at], least = cost, min(least, cost)
        if least > most:
            return least
    return int(costs[-1, -1])


@kernel
def _abbreviates(short: Ints, long: Ints) -> bool:
    """Tell whether the long word begins like the short one, and holds its letters in their order."""
    found = 0
    for letter in long:
        found += found < len(short) and letter == short[found]
    return bool(short[0] == long[0] and found == len(short) < len(long))


@kernel
def _relation(first: Ints, second: Ints) -> int:
    short, long = (first, second) if len(first) <= len(second) else (second, first)
    start, more = 0, len(long) - len(short)
    while start < len(short) and short[start] == long[start]:
        start += 1
    if len(short) > 2 and long[-1] == _S:
        if start == len(short) and (more == 1 or (more == 2 and long[-2] == _E)):
            return PLURAL
        if start == len(short) - 1 and more == 2 and short[-1] == _Y and long[-3] == _I:
            return PLURAL
    if start == len(short) and (more > 1 or len(short) < 3):
        return CUT
    most = (len(long) > 2) + (len(long) > 5) + (len(long) > 8)
    if len(short) > 1 and more <= most and _edits(short, long, most) <= most:
        return TYPO
    if _abbreviates(short, long):
        return ABBREVIATION
    return STEM if start >= SHORTEST_STEM else LEFT_OVER


@kernel
def _run(word: Ints, run: Ints, free: Ints, kinds: Ints, points: Ints, bounds: Ints, initials: bool) -> int:
    """Count the words at the start of a run that spell the word, by all their letters or by their first."""
    spelled = 0
    for count in range(len(run)):
        other = run[count]
        if free[count] != LEFT_OVER:
            break
        size = 1 if initials else bounds[other + 1] - bounds[other]
        same = spelled + size <= len(word)
        for at in range(size if same else 0):
            same &= word[spelled + at] == points[bounds[other] + at]
        if same:
            spelled += size
        elif not (initials and count and kinds[other] == FILLER):
            break
        if spelled == len(word):
            return count + 1 if count else 0
    return 0


@kernel
def _match_equal(words: Ints, relations: Ints, partners: Ints) -> None:
    for at in range(words.shape[1]):
        for other in range(words.shape[1] if words[0, at] else 0):
            if relations[1, other] == LEFT_OVER and words[0, at] == words[1, other]:
                relations[0, at] = relations[1, other] = EQUAL
                partners[0, at], partners[1, other] = other, at
                break


@kernel
def _match_runs(
    words: Ints, relations: Ints, partners: Ints, kinds: Ints, points: Ints, bounds: Ints, relation: int
) -> None:
    for side in range(2):
        for at in range(words.shape[1]):
            word = words[side, at]
            for other in range(words.shape[1] - 1 if relations[side, at] == LEFT_OVER else 0):
                if relations[1 - side, other] != LEFT_OVER or kinds[word] == NUMERAL:
                    continue
                if points[bounds[word]] != points[bounds[words[1 - side, other]]]:
                    continue
                run, free = words[1 - side, other:], relations[1 - side, other:]
                letters = points[bounds[word] : bounds[word + 1]]
                count = _run(letters, run, free, kinds, points, bounds, relation == INITIALS)
                if count:
                    relations[side, at], partners[side, at] = relation, other
                    free[:count], partners[1 - side, other : other + count] = relation, at
                    break


@kernel
def _match_similar(
    words: Ints, relations: Ints, partners: Ints, kinds: Ints, points: Ints, bounds: Ints
) -> None:
    """Match the closest two words that are left, until no two are related."""
    while True:
        closest, first, second = LEFT_OVER, 0, 0
        for at in range(words.shape[1]):
            for other in range(words.shape[1] if relations[0, at] == LEFT_OVER else 0):
                a, b = words[0, at], words[1, other]
                if relations[1, other] == LEFT_OVER and kinds[a] != NUMERAL and kinds[b] != NUMERAL:
                    relation = _relation(points[bounds[a] : bounds[a + 1]], points[bounds[b] : bounds[b + 1]])
                    if relation < closest:
                        closest, first, second = relation, at, other
        if closest == LEFT_OVER:
            return
        relations[0, first] = relations[1, second] = closest
        partners[0, first], partners[1, second] = second, first


@kernel
def _align(words: Ints, relations: Ints, partners: Ints, kinds: Ints, points: Ints, bounds: Ints) -> None:
    for pair in range(len(words)):
        _match_equal(words[pair], relations[pair], partners[pair])
        for relation in (JOINED, INITIALS):
            _match_runs(words[pair], relations[pair], partners[pair], kinds, points, bounds, relation)
        _match_similar(words[pair], relations[pair], partners[pair], kinds, points, bounds)


@kernel
def _long_forms(shorts: Ints, longs: Ints, points: Ints, bounds: Ints) -> Ints:
    found = np.zeros(len(shorts), np.int64)
    for place, short in enumerate(shorts):
        for long in longs:
            if short and points[bounds[short]] == points[bounds[long]]:
                letters = points[bounds[short] : bounds[short + 1]]
                found[place] += _abbreviates(letters, points[bounds[long] : bounds[long + 1]])
    return found


def long_forms(names: Names, shorts: Ints, longs: Ints) -> Ints:
    """Count the long words that each short one could stand for."""
    return _long_forms(shorts.astype(np.int64), longs.astype(np.int64), names.points, names.bounds)


@dataclass(frozen=True)
class Pairs:
    """Pairs of things. The other arrays are [pairs, 2, words], with the rarer thing first."""

    things: Ints
    """[pairs, 2]. The second is -1 where it is the first with a word mended, and the column lacks it."""
    words: Ints
    marks: Ints
    relations: Ints
    partners: Ints
    """The place of each word's match in the other value."""

    def __len__(self) -> int:
        return len(self.things)

    def take(self, chosen: Ints | slice) -> "Pairs":
        return Pairs(*(each[chosen] for each in vars(self).values()))


def align(names: Names, things: Ints, words: Ints | None = None) -> Pairs:
    """Match the words of these pairs, which are the things' own unless others are given."""
    words = names.table[things] if words is None else words
    relations = np.where(words > 0, np.int8(LEFT_OVER), np.int8(NO_WORD))
    partners = np.full(words.shape, -1, np.int8)
    _align(words, relations, partners, names.words.kinds, names.points, names.bounds)
    return Pairs(things, words, names.marks[np.where(things < 0, things[:, :1], things)], relations, partners)
