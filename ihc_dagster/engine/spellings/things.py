"""Gathering a column's values into things, by one way after another."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import free_slots, slot_of
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Column, Pair, Thing
from ihc_dagster.engine.spellings.company import Company
from ihc_dagster.engine.spellings.notations import Notation
from ihc_dagster.engine.spellings.ways import WAYS, abbreviations, punctuation
from ihc_dagster.engine.spellings.ways.way import Way

LARGEST_GROUP = 60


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

    def __init__(self, column: Column, free: Mask, new: Ints | None, known: Mapping[int, str]) -> None:
        self._column, self._free, self._new, self._known = column, free, new, known
        self._roots = (
            np.arange(len(free)) if new is None else np.where(free, column.forms, np.arange(len(free)))
        )
        self._things: dict[int, Thing] = {}
        self._heard: list[Ints] = []
        self.confidence: dict[int, float] = {}
        self.suggestions: dict[int, tuple[int, float, Way]] = {}
        """By a thing's code: a code of the thing that it may be."""
        self._first_roots = self._roots.copy()
        self._merged = np.flatnonzero(self._roots != np.arange(len(free)))

    def gather(self, notation: Notation | None) -> None:
        column = self._column
        loose = punctuation.WAY.keys(column.vocabulary)
        loose = np.where(loose == 0, WAYS[1].keys(column.vocabulary), loose)
        if notation:
            meanings = column.vocabulary.keys(notation.name, notation.key)
            loose = np.where(meanings == 0, loose, meanings)
        self._company = Company(column, loose)
        for way in WAYS:
            self._by_key(way, way.keys(column.vocabulary), meanings if notation else None)
        if notation:
            self._heard = []
            self._by_key(notation.way, meanings, meanings)
        self._abbreviations(meanings if notation else None)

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

    def _abbreviations(self, meanings: Ints | None) -> None:
        way = Way(abbreviations.REASON, lambda _: None, abbreviations.odds)
        new = None if self._new is None else set(self._new.tolist())
        for short, longs in sorted(abbreviations.long_forms(self._column).items()):
            longs = [code for code in longs if self._free[code]]
            if not self._free[short] or (new is not None and new.isdisjoint([short, *longs])):
                continue
            thing = self.of(short)
            rivals = list({each.codes[0]: each for each in map(self.of, longs) if each is not thing}.values())
            # Rare ones may be the frequent one mistyped.
            rivals = [each for each in rivals if each.rows > priors.ERROR_RATE * max(r.rows for r in rivals)]
            if len(rivals) == 1 and thing.codes[0] == short:
                self._join(thing, rivals, [thing, *rivals], way, meanings)

    def _join(
        self, thing: Thing, rivals: list[Thing], group: list[Thing], way: Way, meanings: Ints | None
    ) -> bool:
        odds = [
            self._odds(Pair(self._column, thing, self.of(r.codes[0]), group), way.odds, meanings)
            for r in rivals
        ]
        if not any(odds):
            return False
        best = self.of(rivals[int(np.argmax(odds))].codes[0])
        chance = max(odds) / (1 + sum(odds))
        stood = self._column.forms[thing.codes[0]] == self._column.forms[best.codes[0]]
        bar = priors.KEEP if stood else priors.BAR
        if chance < bar / (1 + bar) or max(odds) <= priors.KEEP:
            if chance >= priors.SUGGEST / (1 + priors.SUGGEST):
                self.suggestions.setdefault(thing.codes[0], (best.codes[0], chance, way))
            return False
        root, merged = int(self._roots[best.codes[0]]), self._thing(best.codes + thing.codes)
        self._roots[thing.codes], self._things[root] = root, merged
        self.confidence |= {code: min(self.confidence.get(code, 1), chance) for code in thing.codes}
        return True

    def _odds(self, pair: Pair, prior: Callable[[Pair], float], meanings: Ints | None) -> float:
        first, second = pair.rare.codes, pair.frequent.codes
        if len({self._known[code] for code in first + second if code in self._known}) > 1:
            return 0
        if meanings is not None and 0 != meanings[first[0]] != meanings[second[0]] != 0:
            return 0
        odds = prior(pair)
        return (
            odds if odds in (0, priors.INVISIBLE) else odds * self._company.likeness(pair.rare, pair.frequent)
        )

    def touched(self) -> list[Thing]:
        """Those that were merged, or have a suggestion."""
        codes = [*self.confidence, *self.suggestions]
        return list({thing.codes[0]: thing for thing in map(self.of, codes)}.values())
