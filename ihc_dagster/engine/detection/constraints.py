"""A dataset's rules, ready to be checked on any rows."""

from collections.abc import Iterator

import numpy as np

from ihc_dagster.engine.arrays import Ints, Mask
from ihc_dagster.engine.detection import predicates
from ihc_dagster.engine.detection.pairs import DependencyIndex, JoinIndex, PairRule
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Context
from ihc_dagster.engine.table import Table
from ihc_dagster.errors import InputError
from ihc_dagster.rules import Denial, Rule

MOST_ROWS_WITHOUT_EQUALITY = 20_000


class Constraint:
    def __init__(self, state: State, rule: Rule) -> None:
        self._state, self._rule = state, rule
        self.text = rule.text
        self.columns = predicates.columns_of(state, rule)
        self.pair: PairRule | None = None
        if isinstance(rule, Denial) and any(s.row for p in rule.predicates for s in predicates.operands(p)):
            self.pair = PairRule(state, rule)
        self.requires_value = isinstance(rule, Denial) and any(
            p.operator == "EQ" and isinstance(p.right, str) and predicates.means_missing(state, p.right)
            for p in rule.predicates
            if len(rule.predicates) == 1
        )
        self.dependent = self.pair.dependent if self.pair else None

    def index(self, table: Table) -> DependencyIndex | JoinIndex:
        state, pair = self._state, self.pair
        assert pair is not None
        kind = JoinIndex if self.dependent is None else DependencyIndex
        return state.cached((self, table), 0, lambda: kind(state, pair, table))

    def violations(self, table: Table, rows: Ints, values: Ints | None = None) -> Ints:
        """In how many violations each row stands, or would stand if it held `values`."""
        values = table.cells[rows] if values is None else values
        if self.pair is None or not len(rows):
            return predicates.breaks(self._state, self._rule, rows, values).astype(np.int64)
        with self._state.lock:
            return self.index(table).violations(rows, values)

    @property
    def context(self) -> Context:
        """The columns that fix a dependency's right side: its left side and its conditions."""
        return tuple(column for column in self.columns if column != self.dependent)

    def applies(self, rows: Ints, values: Ints) -> Mask:
        """Where a dependency's conditions hold."""
        assert self.pair is not None
        return predicates.satisfies_all(self._state, self.pair.filters[0], rows, values)


class Rulebook:
    def __init__(self, state: State) -> None:
        self._constraints = [Constraint(state, rule) for rule in state.schema.rules]

    def __iter__(self) -> Iterator[Constraint]:
        return iter(self._constraints)

    def about(self, column: int) -> list[Constraint]:
        return [constraint for constraint in self if column in constraint.columns]

    def dependencies(self, column: int) -> list[Constraint]:
        return [constraint for constraint in self if constraint.dependent == column]

    def requires(self, column: int) -> bool:
        return any(constraint.requires_value for constraint in self.about(column))

    def check_size(self, rows: int) -> None:
        """Refuse a table on which a rule would compare too many pairs of rows."""
        for constraint in self:
            pair = constraint.pair
            if pair and not pair.keys and pair.dependent is None and rows > MOST_ROWS_WITHOUT_EQUALITY:
                raise InputError(
                    f"The rule `{constraint.text}` has no equality between its two rows, so it compares all"
                    f" pairs of rows. That is limited to {MOST_ROWS_WITHOUT_EQUALITY:,} rows, and the"
                    f" dataset would have {rows:,}. Add an equality to the rule, or remove it."
                )


def rulebook(state: State) -> Rulebook:
    with state.lock:
        return state.cached("rulebook", 0, lambda: Rulebook(state))
