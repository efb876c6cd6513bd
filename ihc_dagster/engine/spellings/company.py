"""Whether two spellings keep the same company in the other columns."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Floats, Ints, spread
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize, free_slots, mix, slot_of
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Column
from ihc_dagster.engine.spellings.notations import Notation
from ihc_dagster.engine.spellings.ways import case, punctuation
from ihc_dagster.engine.spellings.ways.way import Thing
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS

SAMPLE_ROWS, THING_ROWS, LATEST_ROWS = 4000, 200, 2000
"""The rows that show what a thing fixes. So many of each thing's are read, spread over its values' latest."""
PAIR_ROWS = 10
"""The pair judge hears so many of a value's latest rows."""
ROW_FACTS = (
    "rows: how far the things fix the column that they fix most",
    "rows: agreement in that column",
    "rows: the strongest support",
    "rows: the strongest contradiction",
    "rows: the most surprising agreement",
    "rows: agreement over all columns",
    "rows: how much the columns can tell",
)
"""Each is -1 where the rest of the row says nothing."""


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
def _has_second_meaning(own: Ints, others: Ints, strength: float) -> bool:
    """Tell whether more of a value's rows share a stranger to the other's rows than the column explains."""
    if len(others) < priors.SETTLED_ROWS:
        return False
    for value in own:
        rows = 0
        for other in others:
            rows += other == value
        if rows == 0:
            for other in own:
                rows += other == value
            if rows > priors.WITNESSES and rows > (1 - strength) * len(own) and strength > 0.5:
                return True
    return False


@kernel
def _row_facts(values: Ints, pairs: Ints, strengths: Floats, chances: Floats) -> Floats:
    """`values` is [other columns, things, rows], and the result [pairs, `ROW_FACTS`]."""
    facts = np.full((len(pairs), len(ROW_FACTS)), -1.0)
    for pair in range(len(pairs)):
        heard = weight = agreement = 0.0
        for column, strength in enumerate(strengths):
            rarer, commoner, rows, met = values[column, pairs[pair, 0]], values[column, pairs[pair, 1]], 0, 0
            for value in rarer:
                found = False
                for other in commoner:
                    found |= other == value
                rows += value != MISSING
                met += found and value != MISSING
            witnesses = np.count_nonzero(commoner)
            if not rows or not witnesses:
                continue
            share, by_chance = met / rows, 1 - (1 - chances[column]) ** witnesses
            surprise, own = -np.log(max(by_chance, 1e-4)), facts[pair]
            heard, weight, agreement = heard + 1, weight + surprise, agreement + surprise * share
            if strength > own[0]:
                own[0], own[1] = strength, share
            own[2] = max(own[2], share * strength * surprise)
            own[3] = max(own[3], (1 - share) * strength)
            own[4] = max(own[4], share * surprise)
            own[5], own[6] = agreement / (weight + 1e-9), weight / heard
    return facts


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
        elif _has_second_meaning(a, b, strength) or _has_second_meaning(b, a, strength):
            least = min(least, (1 - strength) ** priors.WITNESSES)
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

    def __init__(self, column: Column, notation: Notation | None) -> None:
        self._column, self._notation, self._cells = column, notation, column.state.raw.cells
        state = column.state
        others = (
            c for c in range(len(state.columns)) if c != column.place and c not in state.column_settings.keys
        )
        # Values that never repeat tell nothing.
        self._others = [
            c for c in others if len(state.vocabularies[c]) <= EVIDENCE_UNIQUENESS * len(state) + 2
        ]

    @cached_property
    def _things(self) -> Ints:
        """By code: a number that all share which look alike in any sure way."""
        vocabulary = self._column.vocabulary
        things = case.WAY.keys(vocabulary)
        for looser in (punctuation.WAY, self._notation):
            if looser:
                things = np.where(looser.keys(vocabulary) == 0, things, looser.keys(vocabulary))
        return things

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

    def facts(self, rarer: Ints, commoner: Ints) -> dict[str, Floats]:
        """Describe how the rows of these pairs of values agree. The second may be missing."""
        if not self._others or not commoner.any():
            return no_row_facts(rarer, commoner)
        codes, pairs = np.unique(np.concatenate((rarer, commoner)), return_inverse=True)
        owners, rows = self._column.state.holders(self._column.place).members(codes, PAIR_ROWS)
        values = np.zeros((len(self._others), len(codes), PAIR_ROWS), np.int64)
        values[:, owners, np.arange(len(owners)) - np.searchsorted(owners, owners)] = self._values(rows)
        values[:, codes == MISSING] = MISSING
        strengths = _strengths(self._sample, NO_ROWS)[0]
        found = _row_facts(values, pairs.reshape(2, -1).T.copy(), strengths, self._sample.chance)
        return dict(zip(ROW_FACTS, found.T, strict=True))


def no_row_facts(rarer: Ints, _: Ints) -> dict[str, Floats]:
    return dict.fromkeys(ROW_FACTS, np.full(len(rarer), -1.0))
