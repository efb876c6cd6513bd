"""Putting a column's things before the pair judge, and carrying out what it says."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import compress

import numpy as np

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.column import Column, Values
from ihc_dagster.engine.spellings.notations import Notation, Numbers
from ihc_dagster.engine.spellings.pairs import clusters, mends
from ihc_dagster.engine.spellings.pairs.alignment import LEFT_OVER, Pairs, align
from ihc_dagster.engine.spellings.pairs.facts import RowFacts
from ihc_dagster.engine.spellings.pairs.hearing import Hearing, Weigher, are_typos, differences
from ihc_dagster.engine.spellings.pairs.names import Names
from ihc_dagster.engine.spellings.pairs.words import folded
from ihc_dagster.engine.spellings.rewording import as_typed, reworded
from ihc_dagster.engine.spellings.things import Grounds, Things
from ihc_dagster.engine.spellings.ways.way import Thing
from ihc_dagster.engine.statistics.renaming import renamed

FREQUENT = 10
"""A value is far more frequent than another if it has so many times its rows."""


class Matching:
    def __init__(
        self,
        values: Values,
        things: Things,
        notation: Notation | None,
        of_rows: RowFacts,
        weigh: Weigher,
        *,
        afresh: bool,
        leaves_typos: bool,
    ) -> None:
        self._values, self._things, self._notation, self._afresh = values, things, notation, afresh
        self._of_rows, self._weigh, self._leaves_typos = of_rows, weigh, leaves_typos
        *self._ranked, self._free = things.ranked()
        self._all_are_new = bool(self._free.all())
        self.has_work = len(self._free) > 1 and bool(self._free.any())

    @cached_property
    def _names(self) -> Names:
        return Names(self._values.words, *self._ranked)

    @cached_property
    def _hearing(self) -> Hearing:
        return Hearing(self._names, self._of_rows, self._admitted, self._weigh)

    def _admitted(self, pairs: Pairs) -> Mask:
        names, values = self._names, self._values
        admitted, real = np.ones(len(pairs), bool), pairs.things[:, 1] >= 0
        if isinstance(self._notation, Numbers):  # An amount keeps its unit.
            admitted &= ~(pairs.relations == LEFT_OVER).any(axis=(1, 2))
        elif self._notation:  # A vocabulary knows that Niger is no Nigeria.
            known = self._notation.keys(values.vocabulary)[names.codes[pairs.things]] != 0
            admitted &= ~(known[:, 0] & (known[:, 1] | ~real))
        return admitted

    def _are_left(self, pairs: Pairs) -> Mask:
        """Tell which pairs are one word and a far rarer typo of it. The cell judge hears each of its rows."""
        rows, words = self._names.rows[pairs.things], np.count_nonzero(pairs.words[:, 1], axis=1)
        far_rarer = rows[:, 1] >= FREQUENT * rows[:, 0]
        return np.asarray(self._leaves_typos & (words == 1) & are_typos(pairs) & far_rarer)

    def _are_renamed(self, pairs: Pairs) -> Mask:
        """Tell which pairs look like a typo, though one spelling has taken over from the other."""
        values, typos = self._values, are_typos(pairs)
        if not isinstance(values, Column):
            return np.zeros(len(pairs), bool)
        table = values.state.raw.cells[values.state.first_row :], values.place, values.counts
        rarer, commoner = self._names.codes[pairs.things[typos]].T
        typos[typos] = renamed(*table, rarer, commoner)
        return typos

    def _thing(self, place: int) -> Thing:
        return self._things.of(int(self._names.codes[place]))

    def _bar(self, place: int, head: int) -> float:
        forms = self._values.forms[self._names.codes[[place, head]]]
        return clusters.KEEP if forms[0] == forms[1] and not self._afresh else clusters.SURE

    def merge(self) -> None:
        links = clusters.Clusters(
            self._hearing, self._free, np.ones(len(self._free), bool), self._bar
        ).links()
        if not links:
            return
        pairs = align(self._names, np.array([link[:2] for link in links]))
        left = self._are_left(pairs) | self._are_renamed(pairs)
        self._free[pairs.things[left, 0]] = False
        for link, difference in compress(zip(links, differences(self._names, pairs), strict=True), ~left):
            thing, head = self._thing(link.thing), self._thing(link.head)
            if self._things.known_apart(thing, head):
                continue
            act = self._things.merge if link.merged else self._things.suggest
            act(thing, head, Grounds(*difference, link.chance))

    def mends(
        self, merged: Mapping[int, Spelling | None], form_of: Callable[[Thing], str]
    ) -> Iterator[tuple[Thing, str, Grounds, bool]]:
        """Give the things whose form has a doubtful word, with a better form and whether that is sure."""
        values, names = self._values, self._names
        entries = merged if self._all_are_new else {**values.standing.entries, **merged}
        forms = [(code, values.texts.code(each.form)) for code, each in entries.items() if each and each.form]
        learned = mends.learned(
            names, np.array([each for each in forms if each[1] > 0], np.int64).reshape(-1, 2)
        )
        decided, words = set(map(folded, values.standing.words)), names.words.vocabulary.texts
        by_thing = defaultdict[int, list[mends.Mend]](list)
        for mend in mends.mends(self._hearing, np.flatnonzero(self._free), learned):
            if words[mend.word] not in decided:
                by_thing[self._thing(mend.thing).codes[0]].append(mend)

        for code, found in by_thing.items():
            thing = self._things.of(code)
            form, last = form_of(thing), None
            for mend in found:
                model = values.texts[names.codes[names.holders(np.array([mend.better]))[0, 0].clip(0)]]
                better = as_typed(model, words[mend.better]) or words[mend.better]
                mended = reworded(form, words[mend.word], better)
                if mended == form:
                    continue
                stood = (
                    not self._afresh and as_typed(values.texts[values.forms[code]], words[mend.word]) is None
                )
                kind = "spelling" if len(better) > len(words[mend.word]) + 1 else "typo"
                grounds = Grounds(
                    kind, f"has a word that the column usually writes as {better!r}", mend.chance
                )
                if mend.chance >= (clusters.KEEP if stood else clusters.SURE):
                    form, last = mended, grounds
                elif last is None:
                    yield thing, mended, grounds, False
                    break
            if last:
                yield thing, form, last, True
