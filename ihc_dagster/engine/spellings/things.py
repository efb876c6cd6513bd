"""Gathering values into things: first by one way of folding after another, then as the pair judge says."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize, free_slots, slot_of
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Values
from ihc_dagster.engine.spellings.company import Company
from ihc_dagster.engine.spellings.notations import Notation
from ihc_dagster.engine.spellings.ways import WAYS
from ihc_dagster.engine.spellings.ways.way import Pair, Thing, Way

LARGEST_GROUP = 60


class Grounds(NamedTuple):
    """Why a value is, or may be, another."""

    kind: str
    reason: str
    chance: float


@kernel
def _sharing(keys: Ints, free: Mask, roots: Ints, due: Mask) -> Ints:
    """[values, 2]: the free values whose key more than one thing has, and one that is due. With each, a
    number for the key."""
    wanted = [code for code in range(len(keys)) if free[code] and keys[code] and due[roots[code]]]
    slots, own, several = (
        free_slots(4 * len(wanted)),
        np.empty(len(wanted), np.int64),
        np.zeros(len(wanted), np.bool_),
    )
    for place, code in enumerate(wanted):
        own[place] = keys[code]
        slots[slot_of(slots, own, keys[code])] = place
    found, size = np.empty((len(keys), 2), np.int64), 0
    for code in range(len(keys)):
        place = slots[slot_of(slots, own, keys[code])]
        if free[code] and place >= 0:
            several[place] |= roots[code] != roots[wanted[place]]
            found[size, 0], found[size, 1] = code, place
            size += 1
    return found[:size][several[found[:size, 1]]]


class Things:
    """
    Args:
        free: The values that may be merged.
        new: Only things with one of these are looked at; the others stay as they stand. None for all.
        known: The form that a user gave to some codes. Two with different ones are two things.
    """

    def __init__(
        self, column: Values, company: Company | None, free: Mask, new: Ints | None, known: Mapping[int, str]
    ) -> None:
        self._column, self._company, self._free, self._new, self._known = column, company, free, new, known
        self._roots = (
            np.arange(len(free)) if new is None else np.where(free, column.forms, np.arange(len(free)))
        )
        self._things: dict[int, Thing] = {}
        self._heard: list[Ints] = []
        self.grounds: dict[int, Grounds] = {}
        """By code: those of the least sure merge that it has gone through."""
        self.suggestions: dict[int, tuple[int, Grounds]] = {}
        """By a thing's code: a code of the thing that it may be."""
        self._first_roots = self._roots.copy()
        self._merged = np.flatnonzero(self._roots != np.arange(len(free)))

    def fold(self, notation: Notation | None) -> None:
        vocabulary = self._column.vocabulary
        meanings = notation.keys(vocabulary) if notation else None
        for way in WAYS:
            self._by_key(way, way.keys(vocabulary), meanings)
        if notation:
            self._heard = []
            self._by_key(notation.way, notation.keys(vocabulary), meanings)

    def ranked(self) -> tuple[Ints, Ints, Ints, Mask]:
        """List the things that have words, from the most frequent down, and the better spelled first.

        Return each one's most frequent value, its rows, its number of values, and whether it is new.
        """
        column, free = self._column, np.flatnonzero(self._free)
        free = free[np.argsort(-column.counts[free], kind="stable")]
        firsts, places = factorize(self._roots[free])
        rows = np.bincount(places, column.counts[free]).astype(np.int64)
        new = (np.bincount(places, column.earlier[free]) == 0) | (self._new is None)
        order = np.lexsort((-self._familiarity(free[firsts]), -rows))
        order = order[column.words.sizes(free[firsts[order]]) > 0]
        return free[firsts[order]], rows[order], np.bincount(places)[order], new[order]

    def _familiarity(self, codes: Ints) -> Floats:
        """Sum how well the language and these values know each value's words."""
        words = self._column.words.of(codes)[0]
        commonness = self._column.words.commonness
        by_word = commonness + np.log1p(np.bincount(words.ravel(), minlength=len(commonness)))
        by_word[0] = 0
        return np.asarray(by_word[words].sum(axis=1))

    def of(self, code: int) -> Thing:
        root = int(self._roots[code])
        if root not in self._things:
            members = self._merged[self._first_roots[self._merged] == root].tolist()
            self._things[root] = self._thing([*members, *([root] if self._free[root] else [])] or [code])
        return self._things[root]

    def _thing(self, codes: list[int]) -> Thing:
        counts = self._column.counts
        codes = sorted(codes, key=lambda code: (-counts[code], code))
        return Thing(codes, int(counts[codes].sum()), self._column.texts[codes[0]])

    def _groups(self, keys: Ints) -> Iterator[list[Thing]]:
        due = np.zeros(len(keys), bool) | (self._new is None)
        due[self._roots[NO_ROWS if self._new is None else self._new]] = True
        groups = defaultdict(list)
        for code, place in _sharing(keys, self._free, self._roots, due).tolist():
            groups[place].append(code)
        for group in groups.values():
            things = {thing.codes[0]: thing for thing in map(self.of, group)}.values()
            yield sorted(things, key=lambda thing: (-thing.rows, thing.codes[0]))[:LARGEST_GROUP]

    def _by_key(self, way: Way, keys: Ints, meanings: Ints | None) -> None:
        for group in self._groups(keys):
            heads = group[:1]
            for thing in group[1:]:
                # A pair that a surer way kept apart is not heard again.
                rivals = [
                    h for h in heads if not any(k[h.codes[0]] == k[thing.codes[0]] != 0 for k in self._heard)
                ]
                if not self._join(thing, rivals, group, way, meanings):
                    heads.append(thing)
        self._heard.append(keys)

    def _join(
        self, thing: Thing, rivals: list[Thing], group: list[Thing], way: Way, meanings: Ints | None
    ) -> bool:
        odds = [self._odds(Pair(thing, self.of(r.codes[0]), group), way.odds, meanings) for r in rivals]
        if not any(odds):
            return False
        best = self.of(rivals[int(np.argmax(odds))].codes[0])
        chance = max(odds) / (1 + sum(odds))
        bar, grounds = (
            priors.KEEP if self.stood(thing, best) else priors.BAR,
            Grounds(way.kind, way.reason, chance),
        )
        if chance < bar / (1 + bar) or max(odds) <= priors.KEEP:
            if chance >= priors.SUGGEST / (1 + priors.SUGGEST):
                self.suggest(thing, best, grounds)
            return False
        self.merge(thing, best, grounds)
        return True

    def stood(self, thing: Thing, other: Thing) -> bool:
        """Tell whether the two have had one form so far."""
        return bool(self._column.forms[thing.codes[0]] == self._column.forms[other.codes[0]])

    def known_apart(self, thing: Thing, other: Thing) -> bool:
        return len({self._known[code] for code in thing.codes + other.codes if code in self._known}) > 1

    def suggest(self, thing: Thing, other: Thing, grounds: Grounds) -> None:
        earlier = self.suggestions.get(thing.codes[0])
        if earlier is None or earlier[1].chance < grounds.chance:
            self.suggestions[thing.codes[0]] = other.codes[0], grounds

    def merge(self, thing: Thing, other: Thing, grounds: Grounds) -> None:
        root, merged = int(self._roots[other.codes[0]]), self._thing(other.codes + thing.codes)
        self._roots[thing.codes], self._things[root] = root, merged
        for code in thing.codes:
            self.grounds[code] = grounds._replace(
                chance=min(self.grounds.get(code, grounds).chance, grounds.chance)
            )

    def _odds(self, pair: Pair, prior: Callable[[Pair], float], meanings: Ints | None) -> float:
        first, second = pair.rare.codes, pair.frequent.codes
        if self.known_apart(pair.rare, pair.frequent):
            return 0
        if meanings is not None and 0 != meanings[first[0]] != meanings[second[0]] != 0:
            return 0
        odds = prior(pair)
        if self._company is None or odds in (0, priors.INVISIBLE):
            return odds
        return odds * self._company.likeness(pair.rare, pair.frequent)

    def touched(self) -> list[Thing]:
        """Those that were merged, or have a suggestion."""
        codes = [*self.grounds, *self.suggestions]
        return list({thing.codes[0]: thing for thing in map(self.of, codes)}.values())
