"""Bringing pairs before the judge: the screen, the facts, and what is said about each verdict."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.spellings.pairs import alignment, facts, habits, judge, kinds
from ihc_dagster.engine.spellings.pairs.alignment import EQUAL, LEFT_OVER, NO_WORD, Pairs
from ihc_dagster.engine.spellings.pairs.names import Names

PAIRS_AT_ONCE = 20_000
LEAST_SHARE = 0.55
"""Where each value has a word that the other lacks, one of them must be matched for more than this."""
Weigher = Callable[[Names, Pairs, dict[str, Floats]], Floats]
"""Gives each pair's chance. Training puts its own in the place of the shipped judge."""

_MATCHES = {
    alignment.JOINED: "how words are joined",
    alignment.PLURAL: "a plural",
    alignment.TYPO: "a typo",
    alignment.CUT: "an abbreviation",
    alignment.ABBREVIATION: "an abbreviation",
    alignment.INITIALS: "initials",
    alignment.STEM: "the ending of a word",
}
_LEFT_OVER = {kinds.FILLER: "small words", kinds.LEGAL: "a legal form", kinds.STREET: "a street suffix"}


def by_shipped_judge(_: Names, __: Pairs, described: dict[str, Floats]) -> Floats:
    return judge.shipped()(described)


class Difference(NamedTuple):
    kind: str
    reason: str


def differences(names: Names, pairs: Pairs) -> list[Difference]:
    """Say in what the two values of each pair differ."""
    left = np.where(pairs.relations == LEFT_OVER, names.words.kinds[pairs.words], -1)
    described = []
    for relations, left_kinds, reordered in zip(pairs.relations, left, facts.reordered(pairs), strict=True):
        found = [_MATCHES[each] for each in sorted(set(relations.flat)) if each in _MATCHES]
        found += [_LEFT_OVER.get(kind, "added words") for kind in sorted(set(left_kinds.flat) - {-1})]
        *others, last = dict.fromkeys(found + ["word order"] * int(reordered) or ["punctuation"])
        listed = f"{', '.join(others)} and {last}" if others else last
        described.append(
            Difference("typo" if listed == "a typo" else "spelling", f"differs only in {listed}")
        )
    return described


def _worth_hearing(names: Names, pairs: Pairs) -> Mask:
    """Two numbers are never one thing. The same words in the same order were heard when folding."""
    of_kind, left = names.words.kinds[pairs.words], pairs.relations == LEFT_OVER
    other_numbers = (left & (of_kind == kinds.NUMERAL)).any(axis=2).all(axis=1)
    other_numbers |= facts.reordered(pairs, of_kind[:, 0] == kinds.NUMERAL)
    roman = names.words.vocabulary.some("Roman numeral", bool, kinds.is_roman, pairs.words)
    other_numbers |= np.all(np.any(roman & (pairs.relations > EQUAL), axis=2), axis=1)
    same = (pairs.words[:, 0] == pairs.words[:, 1]).all(axis=1)
    telling = (of_kind != kinds.FILLER) & (of_kind != kinds.LEGAL) & (pairs.relations != NO_WORD)
    related = (telling & ~left).any(axis=(1, 2))
    exchanged = (left & telling & (of_kind != kinds.STREET)).any(axis=2).all(axis=1)
    too_far = exchanged & (facts.matched_share(names, pairs).max(axis=1) <= LEAST_SHARE)
    return np.asarray(related & ~(other_numbers | same | too_far))


def are_typos(pairs: Pairs) -> Mask:
    """Tell which pairs have the same words in the same order, but for typos."""
    close = (pairs.relations <= EQUAL) | (pairs.relations == alignment.TYPO)
    return np.asarray(close.all(axis=(1, 2)) & ~facts.reordered(pairs))


class Hearing:
    """
    Args:
        admitted: Tells which pairs the column's notation and the other steps leave to this judge.
    """

    def __init__(
        self, names: Names, of_rows: facts.RowFacts, admitted: Callable[[Pairs], Mask], weigh: Weigher
    ) -> None:
        self.names, self._of_rows, self._admitted, self._weigh = names, of_rows, admitted, weigh

    @cached_property
    def _of_column(self) -> dict[str, float]:
        return habits.column_facts(self.names)

    def chances(self, things: Ints, words: Ints | None = None) -> Floats:
        """Return the chance that each pair is one thing. See `align` for the arguments."""
        chances = np.zeros(len(things))
        for start in range(0, len(things), PAIRS_AT_ONCE):
            part = slice(start, start + PAIRS_AT_ONCE)
            pairs = alignment.align(self.names, things[part], None if words is None else words[part])
            heard = np.flatnonzero(_worth_hearing(self.names, pairs) & self._admitted(pairs))
            if len(heard):
                pairs = pairs.take(heard)
                described = facts.describe(self.names, pairs, self._of_column, self._of_rows)
                chances[start + heard] = self._weigh(self.names, pairs, described)
        return chances
