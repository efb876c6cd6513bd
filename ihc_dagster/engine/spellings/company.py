"""Whether two spellings keep the same company in the other columns."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, spread
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize, free_slots, mix, slot_of
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Column, Thing
from ihc_dagster.engine.spellings.ways import case
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS

SAMPLE_ROWS, THING_ROWS, LATEST_ROWS = 4000, 200, 2000
"""The rows that show what a thing fixes. So many of each thing's are read, spread over its values' latest."""


class _Sample(NamedTuple):
    things: Ints
    owners: Ints
    """By row: its thing's place."""
    values: Ints  # [other columns, rows]
    weights: Floats  # [other columns, things]
    agreement: Floats  # [other columns, things]: how often two of the thing's rows agree
    chance: Floats  # [other columns]: how often any two rows do


@kernel
def _agreement(owners: Ints, things: int, values: Ints) -> tuple[Floats, Floats, Floats]:
    weights, agreement = np.zeros((len(values), things)), np.zeros((len(values), things))
    chance, slots = np.ones(len(values)), free_slots(2 * len(owners))
    keys, counts = np.empty(2 * len(owners), np.int64), np.empty(2 * len(owners), np.int64)
    for column in range(len(values)):
        slots[:], size, filled, squares, sizes = -1, 0, 0, 0, np.zeros(things)
        for row in range(len(owners)):
            for within in range(2 if values[column, row] != MISSING else 0):  # The column, then the thing.
                key = mix(values[column, row], owners[row] if within else -1)
                slot = slot_of(slots, keys, key)
                if slots[slot] < 0:
                    slots[slot], keys[size], counts[size] = size, key, 0
                    size += 1
                before = counts[slots[slot]]
                counts[slots[slot]] += 1
                if within:
                    agreement[column, owners[row]] += 2 * before
                    sizes[owners[row]] += 1
                else:
                    filled, squares = filled + 1, squares + 2 * before + 1
        for thing in range(things):
            agreement[column, thing] /= max(sizes[thing] * (sizes[thing] - 1), 1)
            weights[column, thing] = min(max(sizes[thing] - 1, 0), priors.SETTLED_ROWS)
        chance[column] = squares / filled**2 if filled else 1
    return weights, agreement, chance


@kernel
def _strengths(sample: _Sample, own: Ints) -> tuple[Floats, np.ndarray]:
    """How far the things but these fix each column, and which things those are."""
    others, found = np.ones(len(sample.things), np.bool_), np.empty(len(sample.chance))
    for code in own:
        for thing in range(len(others)):
            others[thing] &= sample.things[thing] != code
    for column, chance in enumerate(sample.chance):
        agreeing, weight = (
            chance,
            1.0,
        )  # One more thing, which fixes nothing, stands for what few cannot show.
        for thing in range(len(others)):
            agreeing += sample.weights[column, thing] * sample.agreement[column, thing] * others[thing]
            weight += sample.weights[column, thing] * others[thing]
        found[column] = min(max((agreeing / weight - chance) / (1 - chance + 1e-9), 0), 1 - priors.ERROR_RATE)
    return found, others


@kernel
def _likeness(sample: _Sample, strengths: Floats, others: np.ndarray, first: Ints, second: Ints) -> float:
    least = most = 1.0
    slots, keys = free_slots(8 * THING_ROWS), np.empty(THING_ROWS, np.int64)
    for column, strength in enumerate(strengths):
        a, b = first[column][first[column] != MISSING], second[column][second[column] != MISSING]
        if strength <= priors.ERROR_RATE or not len(a) or not len(b):
            continue
        a, b = (a, b) if len(a) <= len(b) else (b, a)
        slots[:], counts, usual = (
            -1,
            np.zeros(len(b) + 1),
            priors.ERROR_RATE * len(b),
        )  # The last is for none.
        for place, value in enumerate(b):
            slot = slot_of(slots, keys, value)
            if slots[slot] < 0:
                slots[slot], keys[place] = place, value
            counts[slots[slot]] += 1
        met = seen = 0
        for value in a:
            count = counts[slots[slot_of(slots, keys, value)]]
            met, seen = met + (count >= usual), seen + (count > 0)
        if met / len(a) < 0.2 and counts.max() >= usual and seen / len(a) <= 0.5:
            least = min(least, (1 - strength) ** min(len(a), priors.WITNESSES))
        elif met / len(a) > 0.5:
            strangers = met = 0
            for row, value in enumerate(sample.values[column]):
                if others[sample.owners[row]]:
                    strangers, met = (
                        strangers + 1,
                        met + (counts[slots[slot_of(slots, keys, value)]] >= usual),
                    )
            by_chance = max(met / max(strangers, 1), 1 / (len(others) + 1))
            most = max(most, 1 - strength + strength / by_chance)
    # The columns say much the same, so only one is heard; a contradiction first.
    return least if least < 0.5 else most


class Company:
    """A column can tell two values apart only as far as the other things fix its value.

    Each of those is taken with all its spellings. So a column that names the source or the period, which the
    spellings follow and the things do not, counts for nothing.
    """

    def __init__(self, column: Column, things: Ints) -> None:
        """`things` has a number for each code, shared by all that look alike in any sure way."""
        self._column, self._things, self._cells = column, things, column.state.typed.cells
        state = column.state
        others = (c for c in range(len(state.columns)) if c != column.place and c not in state.schema.keys)
        # Values that never repeat tell nothing.
        self._others = [
            c for c in others if len(state.vocabularies[c]) <= EVIDENCE_UNIQUENESS * len(state) + 2
        ]

    @cached_property
    def _keys(self) -> list[tuple[Ints, Ints]]:
        """By other column and code: what is seen, and a number for its thing. Their own spellings must not
        make rows differ."""
        vocabularies, spellings = self._column.state.vocabularies, self._column.state.spellings
        return [
            (spellings[c].seen(len(vocabularies[c])), case.WAY.keys(vocabularies[c])) for c in self._others
        ]

    def _values(self, rows: Ints) -> Ints:
        """[other columns, rows]. The empty text has no key."""
        cells = self._cells[rows].T
        return np.array(
            [keys[seen[cells[c]]] for c, (seen, keys) in zip(self._others, self._keys, strict=True)]
        )

    @cached_property
    def _sample(self) -> _Sample:
        rows = self._column.state.sample(self._column.place, SAMPLE_ROWS, 0)
        rows = rows[self._cells[rows, self._column.place] != MISSING]
        things, values = self._things[self._cells[rows, self._column.place]], self._values(rows)
        firsts, owners = factorize(things)
        return _Sample(things[firsts], owners, values, *_agreement(owners, len(firsts), values))

    def _rows(self, thing: Thing) -> Ints:
        holders = self._column.state.holders(self._column.place)
        rows = holders.members(np.array(thing.codes[::-1]), LATEST_ROWS)[1][::-1]
        return rows[spread(0, len(rows), THING_ROWS)]

    def likeness(self, rare: Thing, frequent: Thing) -> float:
        """How much likelier their rows are if they are one thing than if they are two."""
        if not self._others:
            return 1
        strengths, others = _strengths(self._sample, self._things[[*rare.codes, *frequent.codes]])
        if strengths.max() <= priors.ERROR_RATE:
            return 1
        first, second = (self._values(self._rows(thing)) for thing in (rare, frequent))
        return _likeness(self._sample, strengths, others, first, second)
