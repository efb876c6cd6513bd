"""From the chances of pairs to clusters. A thing joins a cluster only through its head, so no chain grows."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask, distinct, paired
from ihc_dagster.engine.spellings.pairs.hearing import Hearing
from ihc_dagster.engine.spellings.pairs.near import near_things

SURE, KEEP, LIKELY = 0.9, 0.5, 0.1
"""The chance that a merge needs, that keeps one which stands, and that is worth a person's look."""


class Link(NamedTuple):
    thing: int
    head: int
    chance: float
    merged: bool
    """Otherwise it is a suggestion."""


class Clusters:
    """
    Args:
        free: The things that may join another.
        eligible: Those that may be joined.
        bar: Gives the chance that one thing needs to join another.
        least: The chance that a suggestion needs.
    """

    def __init__(
        self,
        hearing: Hearing,
        free: Mask,
        eligible: Mask,
        bar: Callable[[int, int], float],
        least: float = LIKELY,
    ) -> None:
        self._least = least
        self._hearing, self._free, self._eligible, self._bar = hearing, free, eligible, bar
        self._heard = np.zeros(0, np.int64)
        self._chances: defaultdict[int, dict[int, float]] = defaultdict(dict)

    def links(self) -> list[Link]:
        self._hear(*near_things(self._hearing.names, np.flatnonzero(self._free), self._eligible))
        links = self._gather()
        # A thing that is like a member of a cluster is heard against the cluster's head too.
        heads = {link.thing: link.head for link in links if link.merged}
        further = [
            (heads.get(thing, thing), heads[other])
            for thing, near in self._chances.items()
            for other in near
            if other in heads
        ]
        if further and self._hear(*np.array(further).T):
            links = self._gather()
        return links

    def _hear(self, first: Ints, second: Ints) -> bool:
        """Judge the pairs that are new, and tell whether there were any."""
        keys = distinct(paired(np.maximum(first, second), np.minimum(first, second))[first != second])
        keys = np.setdiff1d(keys, self._heard, assume_unique=True)
        self._heard = np.append(self._heard, keys)
        things = np.column_stack((keys >> 32, keys & 0xFFFFFFFF))
        chances = self._hearing.chances(things)
        likely = chances >= self._least
        for (rarer, commoner), chance in zip(things[likely].tolist(), chances[likely].tolist(), strict=True):
            self._chances[rarer][commoner] = self._chances[commoner][rarer] = chance
        return bool(len(keys))

    def _gather(self) -> list[Link]:
        """Take the things from the most frequent down. Among equals, the one with most support leads."""
        rows = self._hearing.names.rows

        def rank(thing: int) -> tuple[bool, int, float, int]:
            support = sum(chance * rows[other] for other, chance in self._chances[thing].items())
            return bool(self._free[thing]), -int(rows[thing]), -support, thing

        heads, links = set[int](), []
        for thing in sorted(self._chances, key=rank):
            near = {other: chance for other, chance in self._chances[thing].items() if other in heads}
            link = self._best(thing, near) if near and self._free[thing] else None
            if link:
                links.append(link)
            if self._eligible[thing] and not (link and link.merged):
                heads.add(thing)
        return links

    def _best(self, thing: int, near: dict[int, float]) -> Link:
        """Choose among heads. Each rival lowers the chance, as far as it is another thing than the best."""
        odds = {head: chance / (1 - chance + 1e-9) for head, chance in near.items()}
        best = max(odds, key=lambda head: (odds[head], -head))
        rivals = sum(odds[head] * (1 - self._chances[best].get(head, 0)) for head in odds if head != best)
        chance = odds[best] / (1 + odds[best] + rivals)
        return Link(thing, best, chance, chance >= self._bar(thing, best))
