"""Two-row denial constraints, checked through indexes that follow a table."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.coded.arrays import MISSING, UNKNOWN, Floats, Ints, Mask, distinct, kernel
from ihc_dagster.engine.coded.table import Follower, Table
from ihc_dagster.engine.detection.predicates import POSITION, operands, position, read, satisfies_all
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.chains import Chains
from ihc_dagster.engine.statistics.counts import Counts
from ihc_dagster.rules import Column, Denial, Predicate

MIRRORED = {"EQ": "EQ", "IQ": "IQ", "LT": "GT", "GT": "LT", "LTE": "GTE", "GTE": "LTE"}
# The outcomes of a comparison that satisfy an operator, as bits: less, equal, greater.
OUTCOMES = {"LT": 1, "EQ": 2, "GT": 4, "LTE": 3, "GTE": 6, "IQ": 5}


class PairRule:
    """A two-row rule taken apart: equalities to index, filters on each row, and comparisons."""

    def __init__(self, state: State, rule: Denial) -> None:
        self.filters: tuple[list[Predicate], list[Predicate]] = [], []
        self.keys: list[tuple[Column, Column]] = []
        self.comparisons: list[tuple[Column, str, Column]] = []
        for predicate in rule.predicates:
            sides, name = operands(predicate), str(predicate.operator)
            if len({side.row for side in sides}) == 1:
                right = Column(sides[1].name) if len(sides) == 2 else predicate.right
                self.filters[sides[0].row].append(Predicate(Column(sides[0].name), predicate.operator, right))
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


class _Viewed(Follower):
    """Feeds an index with a view of the table's rows."""

    def __init__(self, index: Follower, view: Callable[[Ints, Ints], Ints]) -> None:
        super().__init__(index.first_row)
        self._index, self._view = index, view

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        self._index.update(rows, self._view(rows, values), sign)


class DependencyIndex:
    """A dependency needs only counts: a row violates it if its group holds another value."""

    def __init__(self, state: State, rule: PairRule, table: Table) -> None:
        assert rule.dependent is not None
        self._state, self._rule, self._table, self._target = state, rule, table, rule.dependent
        self._counts = Counts(rule.dependent, [rule.left], state.first_row)
        self._follower = _Viewed(self._counts, self._view)

    def _view(self, rows: Ints, values: Ints) -> Ints:
        if self._rule.filters[0]:
            values = values.copy()
            values[~satisfies_all(self._state, self._rule.filters[0], rows, values), self._target] = UNKNOWN
        return values

    def standing(self, rows: Ints, values: Ints) -> tuple[Ints, Ints, Ints]:
        """For rows with these values: their groups, and how many other rows agree and disagree."""
        self._follower.follow(self._table)
        values, held = self._view(rows, values), self._view(rows, self._table.cells[rows])
        value, before = values[:, self._target], held[:, self._target]
        groups = self._counts.groups(values)
        groups[value <= MISSING] = -1
        counted = ((groups == self._counts.groups(held)) & (groups >= 0)).ravel() & (before > MISSING)
        agree = self._counts.of(groups, value).ravel() - (counted & (before == value))
        return groups, agree, self._counts.present(groups).ravel() - counted - agree

    def violations(self, rows: Ints, values: Ints) -> Ints:
        return self.standing(rows, values)[2]

    def leaders(self, rows: Ints) -> Ints:
        return self._counts.leaders(self.standing(rows, self._table.cells[rows])[0])[0].ravel()

    def dissenters(self, rows: Ints) -> Mask:
        """The violating rows whose value does not clearly lead its group."""
        groups, agree, disagree = self.standing(rows, self._table.cells[rows])
        return np.asarray(
            (disagree > 0) & ((agree + 1 < self._counts.leaders(groups)[1].ravel()) | (agree < disagree))
        )


@kernel
def _count_partners(
    rows: Ints, spans: Ints, partners: Ints, numbers: Floats, ranks: Ints, outcomes: Ints, most: int
) -> Ints:
    """`numbers` and `ranks` are [rows then partners, comparisons]."""
    found = np.zeros(len(rows), np.int64)
    for place in range(len(rows)):
        for partner in range(spans[place, 0], spans[place, 1]):
            other, holds = len(rows) + partner, partners[partner] != rows[place]
            for test in range(len(outcomes)):
                difference = numbers[place, test] - numbers[other, test]
                if np.isnan(difference):
                    difference = ranks[place, test] - ranks[other, test]
                if not outcomes[test] & (1 if difference < 0 else 4 if difference > 0 else 2):
                    holds = False
                    break
            found[place] += holds
            if found[place] >= most:
                break
    return found


class JoinIndex:
    """Any other two-row rule: a row is compared with the rows that share its equalities."""

    MOST_COUNTED = 20

    def __init__(self, state: State, rule: PairRule, table: Table) -> None:
        self._state, self._rule, self._table = state, rule, table
        self._shared: dict[str, int] = {}  # Codes that mean the same in every column.
        context = tuple(range(len(rule.keys) + 1))
        self._chains = [Chains(context, state.first_row) for _ in range(2)]
        self._followers = [
            _Viewed(self._chains[0], lambda rows, values: self._keys(0, rows, values)),
            _Viewed(self._chains[1], lambda rows, values: self._keys(1, rows, values)),
        ]

    def _share(self, texts: list[str]) -> list[int]:
        return [self._shared.setdefault(text, len(self._shared) + 1) for text in texts]

    def _keys(self, side: int, rows: Ints, values: Ints) -> Ints:
        """Whether each row can stand on this side of a violation, then its equality key."""
        state, rule = self._state, self._rule
        keys = [satisfies_all(state, rule.filters[side], rows, values)]
        for comparison in rule.comparisons:
            keys[0] &= read(state, comparison[2] if side else comparison[0], rows, values)[0]
        for pair in rule.keys:
            place = position(state, pair[side])
            shared = state.vocabularies[place].derive(self, np.int32, self._share)
            keys.append(np.where(values[:, place] > MISSING, shared[values[:, place]], MISSING))
        return np.column_stack(keys).astype(np.int32)

    def violations(self, rows: Ints, values: Ints) -> Ints:
        return self._as_side(0, rows, values) + self._as_side(1, rows, values)

    def _as_side(self, side: int, rows: Ints, values: Ints) -> Ints:
        state, chains, size = self._state, self._chains[1 - side], len(self._table)
        self._followers[1 - side].follow(self._table)
        groups = chains.groups(self._keys(side, rows, values))
        wanted = distinct(groups[groups >= 0]).astype(np.int64)
        owner, partners = chains.members(wanted)
        owner, partners = np.divmod(distinct(wanted[owner] * size + partners), size)
        live = chains.groups(self._keys(1 - side, partners, self._table.cells[partners])) == owner
        owner, partners = owner[live], partners[live]
        spans = np.column_stack((np.searchsorted(owner, groups), np.searchsorted(owner, groups, "right")))

        shape = len(rows) + len(partners), len(self._rule.comparisons)
        numbers, ranks, outcomes = np.full(shape, np.nan), np.zeros(shape, np.int64), []
        for test, (first, name, second) in enumerate(self._rule.comparisons):
            own = read(state, second if side else first, rows, values)
            other = read(state, first if side else second, partners, self._table.cells[partners])
            if name not in ("EQ", "IQ"):
                numbers[:, test] = np.concatenate((own[1], other[1]))
            if not np.isfinite(numbers[:, test]).all():
                texts = pa.array(np.concatenate((own[2], other[2])), pa.string())
                ranks[:, test] = pc.rank(texts, tiebreaker="dense").to_numpy()
            outcomes.append(OUTCOMES[MIRRORED[name] if side else name])
        tests = np.array(outcomes, np.int64)
        return _count_partners(rows, spans, partners, numbers, ranks, tests, self.MOST_COUNTED)
