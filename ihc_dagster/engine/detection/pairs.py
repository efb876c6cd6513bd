"""Two-row denial constraints, checked through indexes that follow a table."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.coded.arrays import MISSING, UNKNOWN, Floats, Ints, Mask, distinct
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize
from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.detection.predicates import POSITION, operands, position, read, satisfies_all
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Counts
from ihc_dagster.engine.statistics.group_index import GroupIndex
from ihc_dagster.rules import ColumnRef, Denial, Predicate

MIRRORED = {"EQ": "EQ", "IQ": "IQ", "LT": "GT", "GT": "LT", "LTE": "GTE", "GTE": "LTE"}
# The outcomes of a comparison that satisfy an operator, as bits: less, equal, greater.
OUTCOMES = {"LT": 1, "EQ": 2, "GT": 4, "LTE": 3, "GTE": 6, "IQ": 5}


class PairRule:
    """A two-row rule taken apart: equalities to index, filters on each row, and comparisons."""

    def __init__(self, state: State, rule: Denial) -> None:
        self.name = repr(rule.predicates)
        self.filters: tuple[list[Predicate], list[Predicate]] = [], []
        self.keys: list[tuple[ColumnRef, ColumnRef]] = []
        self.comparisons: list[tuple[ColumnRef, str, ColumnRef]] = []
        for predicate in rule.predicates:
            sides = operands(predicate)
            name = str(predicate.operator)
            if len({side.row for side in sides}) == 1:
                right = ColumnRef(sides[1].name) if len(sides) == 2 else predicate.right
                self.filters[sides[0].row].append(
                    Predicate(ColumnRef(sides[0].name), predicate.operator, right)
                )
                continue
            first, second = sorted(sides, key=lambda side: side.row)
            places = {position(state, first), position(state, second)}
            if name == "EQ" and POSITION not in places:
                self.keys.append((first, second))
            elif name != "IQ" or places != {POSITION}:  # The two rows always differ in position.
                self.comparisons.append((first, name if first is sides[0] else MIRRORED[name], second))
        self.left = tuple(sorted({position(state, first) for first, _ in self.keys}))
        self.dependent: int | None = None
        """The right side, if the rule is a (conditional) functional dependency."""
        if len(self.comparisons) == 1 and set(self.filters[0]) == set(self.filters[1]):
            first, name, second = self.comparisons[0]
            if name == "IQ" and all(a.name == b.name for a, b in [*self.keys, (first, second)]):
                self.dependent = position(state, first)


class DependencyIndex:
    """A dependency needs only counts: a row violates it if its group holds another value."""

    def __init__(self, state: State, rule: PairRule, table: CodedTable) -> None:
        assert rule.dependent is not None
        self._state = state
        self._rule = rule
        self._table = table
        self._target = rule.dependent
        build = partial(Counts, rule.dependent, [rule.left], state.first_row, entropies=False)
        self._counts = state.cached((rule.name, table), 0, build, persistent=True)

    def _view(self, rows: Ints, values: Ints) -> Ints:
        """Hide the right side of the rows that the dependency does not apply to."""
        outside = (values[:, list(self._rule.left)] <= MISSING).any(axis=1)
        outside |= ~satisfies_all(self._state, self._rule.filters[0], rows, values)
        values = values.copy()
        values[outside, self._target] = UNKNOWN
        return values

    def violating_rows(self) -> int:
        self._counts.follow(self._table, view=self._view)
        return self._counts.split_rows()

    def affected_rows(self, rows: Ints, values: Ints) -> Ints:
        """Return the rows of the groups whose majority may have turned as these values came or went."""
        state = self._state
        table = self._table
        self._counts.follow(table, view=self._view)
        groups = self._counts.groups(values)
        firsts, group_of_row = factorize(groups[:, 0])
        majority = 2 * self._counts.leaders(groups[firsts])[1] - self._counts.present(groups[firsts])
        close = values[firsts[majority[:, 0] <= np.bincount(group_of_row)]]
        build = partial(GroupIndex, self._rule.left, state.first_row)
        index = state.cached((self._rule.left, table), 0, build, persistent=True)
        index.follow(table)
        return index.members(index.groups(close))[1]

    def agreement(self, rows: Ints, values: Ints) -> tuple[Ints, Ints, Ints]:
        """Return, for rows with these values, their groups and how many other rows agree and disagree."""
        self._counts.follow(self._table, view=self._view)
        values = self._view(rows, values)
        in_table = self._view(rows, self._table.cells[rows])
        value = values[:, self._target]
        before = in_table[:, self._target]
        groups = self._counts.groups(values)
        groups[value <= MISSING] = -1
        counted = ((groups == self._counts.groups(in_table)) & (groups >= 0)).ravel() & (before > MISSING)
        agree = self._counts.of(groups, value).ravel() - (counted & (before == value))
        return groups, agree, self._counts.present(groups).ravel() - counted - agree

    def violations(self, rows: Ints, values: Ints) -> Ints:
        return self.agreement(rows, values)[2]

    def leaders(self, rows: Ints) -> Ints:
        return self._counts.leaders(self.agreement(rows, self._table.cells[rows])[0])[0].ravel()

    def dissenters(self, rows: Ints) -> Mask:
        """Tell which rows are in a violation, with a value that does not clearly lead their group."""
        groups, agree, disagree = self.agreement(rows, self._table.cells[rows])
        return np.asarray(
            (disagree > 0) & ((agree + 1 < self._counts.leaders(groups)[1].ravel()) | (agree < disagree))
        )


@kernel
def _count_partners(
    rows: Ints, spans: Ints, partners: Ints, numbers: Floats, ranks: Ints, outcomes: Ints, most: int
) -> Ints:
    """Count each row's partners for which all comparisons hold, up to `most`.

    `spans` has each row's range in `partners`. `numbers` and `ranks` are [rows then partners, comparisons].
    The ranks of the texts decide where a number is NaN.
    """
    counts = np.zeros(len(rows), np.int64)
    for index in range(len(rows)):
        for partner in range(spans[index, 0], spans[index, 1]):
            other = len(rows) + partner
            holds = partners[partner] != rows[index]
            for test in range(len(outcomes)):
                difference = numbers[index, test] - numbers[other, test]
                if np.isnan(difference):
                    difference = ranks[index, test] - ranks[other, test]
                if not outcomes[test] & (1 if difference < 0 else 4 if difference > 0 else 2):
                    holds = False
                    break
            counts[index] += holds
            if counts[index] >= most:
                break
    return counts


class JoinIndex:
    """Any other two-row rule: a row is compared with the rows that share its equalities."""

    MOST_COUNTED = 20

    def __init__(self, state: State, rule: PairRule, table: CodedTable) -> None:
        self._state = state
        self._rule = rule
        self._table = table
        build = partial(GroupIndex, tuple(range(2 * len(rule.keys) + 1)), state.first_row)
        self._indexes = [
            state.cached((rule.name, table, side), 0, build, persistent=True) for side in range(2)
        ]

    def _partners(self, side: int, rows: Ints, values: Ints) -> tuple[Ints, Ints]:
        """Return the rows that may be on the other side, end to end, and each row's range among them."""
        index = self._indexes[1 - side]
        index.follow(self._table, view=partial(self._keys, 1 - side))
        groups = index.groups(self._keys(side, rows, values))
        wanted = distinct(groups[groups >= 0])
        owner, partners = index.members(wanted)
        owner = wanted[owner]
        return partners, np.column_stack(
            (np.searchsorted(owner, groups), np.searchsorted(owner, groups, "right"))
        )

    def affected_rows(self, rows: Ints, values: Ints) -> Ints:
        """Return the rows that rows with these values are compared with."""
        return np.concatenate([self._partners(side, rows, values)[0] for side in range(2)])

    def _keys(self, side: int, rows: Ints, values: Ints) -> Ints:
        """Return, by row, whether it can be on this side of a violation, and then its equality key."""
        state = self._state
        rule = self._rule
        keys: list[np.ndarray] = [satisfies_all(state, rule.filters[side], rows, values)]
        for comparison in rule.comparisons:
            keys[0] &= read(state, comparison[2] if side else comparison[0], rows, values)[0]
        for pair in rule.keys:
            column = position(state, pair[side])
            hashes = state.vocabularies[column].texts.hashes[values[:, column]]
            filled = values[:, column] > MISSING
            # Two columns have different codes for one text, so its hash is the key, in two positive halves.
            keys += [(hashes >> shift & 0x7FFFFFFF | 1) * filled for shift in (0, 32)]
        return np.column_stack(keys).astype(np.int32)

    def violations(self, rows: Ints, values: Ints) -> Ints:
        return self._as_side(0, rows, values) + self._as_side(1, rows, values)

    def _as_side(self, side: int, rows: Ints, values: Ints) -> Ints:
        """Count each row's violations as the rule's first row (side 0) or its second (side 1)."""
        state = self._state
        partners, spans = self._partners(side, rows, values)
        shape = len(rows) + len(partners), len(self._rule.comparisons)
        numbers = np.full(shape, np.nan)
        ranks = np.zeros(shape, np.int64)
        outcomes = []
        for test, (first, name, second) in enumerate(self._rule.comparisons):
            this = read(state, second if side else first, rows, values)
            other = read(state, first if side else second, partners, self._table.cells[partners])
            if name not in ("EQ", "IQ"):
                numbers[:, test] = np.concatenate((this[1], other[1]))
            if not np.isfinite(numbers[:, test]).all():
                texts = pa.array(np.concatenate((this[2], other[2])), pa.string())
                ranks[:, test] = pc.rank(texts, tiebreaker="dense").to_numpy()
            outcomes.append(OUTCOMES[MIRRORED[name] if side else name])
        tests = np.array(outcomes, np.int64)
        return _count_partners(rows, spans, partners, numbers, ranks, tests, self.MOST_COUNTED)
