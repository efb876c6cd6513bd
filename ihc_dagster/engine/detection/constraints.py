"""One rule or expectation, ready to be checked on any rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.coded.table import CodedTable, Follower
from ihc_dagster.engine.detection import predicates
from ihc_dagster.engine.detection.pairs import DependencyIndex, JoinIndex, PairRule
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Context
from ihc_dagster.rules import Denial, Pattern, ValueSet


class Constraint(ABC):
    """What the engine asks of any rule. `values` always means whole rows of codes, as [rows, columns]."""

    text: str
    reason: str
    """Why a cell that breaks it is flagged."""
    columns: list[int]
    """The columns that a violation puts in doubt."""
    reads: list[int]
    """The columns that the check depends on."""
    pair: PairRule | None = None
    """The rule taken apart, if it compares two rows."""
    dependent: int | None = None
    """The right side, if the rule is a dependency."""
    requires_value = False
    """The rule forbids a blank in its column."""
    decisive = True
    """A violation proves one of the row's cells wrong."""
    fallible = False
    """It says what a column's values look like, which the column itself can refute."""

    from_file = False
    number: int
    """Its position in the rulebook, which names its caches. Its text would not do: two may have the same."""

    def __init__(self, state: State) -> None:
        self._state = state

    @abstractmethod
    def violations(self, table: CodedTable, rows: Ints, values: Ints | None = None) -> Ints:
        """Count the violations that each row is part of, or would be if it held `values`."""

    def culprits(self, table: CodedTable, rows: Ints) -> Ints:
        """Return the violating rows, but not those that only share a dependency's group with a stray."""
        index = self.index(table) if self.pair else None
        if isinstance(index, DependencyIndex):
            return rows[index.dissenters(rows)]
        return rows[self.violations(table, rows) > 0]

    def judged(self, rows: Ints, values: Ints) -> Mask:
        """Tell which rows the rule says something about."""
        return np.asarray((values[:, self.columns] > MISSING).any(axis=1))

    def count(self, rows: Ints, values: Ints) -> Ints:
        """Return how many of the rows break the rule, and how many it judges."""
        broken = self.violations(self._state.counted, rows, values)
        return np.array([np.count_nonzero(broken), np.count_nonzero(self.judged(rows, values))])

    def tally(self) -> Ints:
        """Return `count` of the whole table for a fallible constraint, and zeros for any other."""
        if not self.fallible:
            return np.zeros(2, np.int64)
        state = self._state
        with state.lock:
            tally = state.cached(("tally", self.number), 0, lambda: _Tally(state.first_row), persistent=True)
            tally.follow(state.counted, view=self.count)
            return tally.counts

    def refuted(self, tally: Ints | None = None) -> bool:
        """Tell whether most of its column breaks the rule, so that it is more likely wrong than the data."""
        broken, judged = self.tally() if tally is None else tally
        return bool(2 * broken > judged)

    def in_force(self, tally: Ints | None = None) -> bool:
        """Tell whether the rule flags cells and restricts their candidates."""
        return not self.refuted(tally)

    def warning(self) -> str | None:
        if not self.refuted():
            return None
        broken, judged = self.tally()
        return (
            f"{broken:,} of {judged:,} rows break `{self.text}`, so it is more likely wrong than"
            f" they are. It repairs nothing."
        )

    def lists(self, column: int) -> Sequence[str]:
        """Return the values of the column that the rule names as valid."""
        return ()

    def allows(self, text: str) -> bool:
        """Tell whether a rule that reads a single column accepts this text."""
        return True

    def values_for(self, values: Ints) -> dict[int, list[str]]:
        """Return, by column, the texts that the rule would put into these rows."""
        return {}

    def index(self, table: CodedTable) -> DependencyIndex | JoinIndex:
        """Return the index through which a two-row rule is checked on this table."""
        state = self._state
        pair = self.pair
        assert pair is not None
        kind = JoinIndex if self.dependent is None else DependencyIndex
        return state.cached((self, table), 0, lambda: kind(state, pair, table))

    @property
    def context(self) -> Context:
        """The columns that fix a dependency's right side: its left side and its conditions."""
        return tuple(column for column in self.columns if column != self.dependent)

    def applies(self, rows: Ints, values: Ints) -> Mask:
        """Tell in which rows a dependency's conditions hold."""
        assert self.pair is not None
        return predicates.satisfies_all(self._state, self.pair.filters[0], rows, values)


class _Tally(Follower):
    """A running `Constraint.count`, which it is given as its view of the rows."""

    counts: Ints = np.zeros(2, np.int64)

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        self.counts = self.counts + sign * values


class RuleConstraint(Constraint):
    """A line of the rules file."""

    def __init__(self, state: State, rule: Denial | ValueSet | Pattern) -> None:
        super().__init__(state)
        self._rule = rule
        self.text = rule.text
        self.reason = f"its row breaks the rule `{rule.text}`"
        self.columns = self.reads = predicates.columns_of(state, rule)
        if isinstance(rule, Denial):
            if any(side.row for predicate in rule.predicates for side in predicates.operands(predicate)):
                self.pair = PairRule(state, rule)
                self.dependent = self.pair.dependent
                self.decisive = False
            if len(rule.predicates) == 1:
                operator = rule.predicates[0].operator
                right = rule.predicates[0].right
                self.requires_value = (
                    operator == "EQ" and isinstance(right, str) and predicates.means_missing(state, right)
                )
        self.fallible = not isinstance(rule, Denial)
        self.from_file = isinstance(rule, ValueSet) and rule.file is not None

    def lists(self, column: int) -> Sequence[str]:
        return self._rule.values if isinstance(self._rule, ValueSet) and column in self.columns else ()

    def allows(self, text: str) -> bool:
        return isinstance(self._rule, Denial) or bool(predicates.allowed(self._rule, [text])[0])

    def violations(self, table: CodedTable, rows: Ints, values: Ints | None = None) -> Ints:
        values = table.cells[rows] if values is None else values
        if self.pair is None or not len(rows):
            return predicates.breaks(self._state, self._rule, rows, values).astype(np.int64)
        with self._state.lock:
            return self.index(table).violations(rows, values)
