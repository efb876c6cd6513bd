"""A dataset's rules and expectations together."""

from collections.abc import Iterator

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, union
from ihc_dagster.engine.coded.table import in_chunks
from ihc_dagster.engine.detection.constraints import Constraint, Ruled
from ihc_dagster.engine.detection.expected import Expected
from ihc_dagster.engine.detection.references import Conforming, LookedUp
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError
from ihc_dagster.rules import Lookup, Rule, Typed

MOST_ROWS_WITHOUT_EQUALITY = 20_000


def _constraint(state: State, rule: Rule) -> Constraint:
    if isinstance(rule, Typed):
        return Conforming(state, rule)
    return LookedUp(state, rule) if isinstance(rule, Lookup) else Ruled(state, rule)


class Rulebook:
    def __init__(self, state: State) -> None:
        self._state, self._listed = state, dict[int, frozenset[str]]()
        self.constraints: list[Constraint] = [
            _constraint(state, rule) for rule in state.column_settings.rules
        ]
        self.constraints += [
            Expected(state, each) for each in state.column_settings.expectations if each.by_row
        ]
        for place, constraint in enumerate(self.constraints):
            constraint.name = place

    def __iter__(self) -> Iterator[Constraint]:
        """Those that are in force."""
        return (constraint for constraint in self.constraints if constraint.in_force())

    def about(self, column: int) -> list[Constraint]:
        return [each for each in self.constraints if column in each.columns and each.in_force()]

    def dependencies(self, column: int) -> list[Constraint]:
        return [constraint for constraint in self.constraints if constraint.dependent == column]

    def lookups(self, column: int) -> list[LookedUp]:
        return [each for each in self.about(column) if isinstance(each, LookedUp)]

    def listed(self, column: int) -> frozenset[str]:
        """The values that a rule or an expectation names as valid."""
        if column not in self._listed:
            self._listed[column] = frozenset(text for each in self.constraints for text in each.lists(column))
        return self._listed[column]

    def requires(self, column: int) -> bool:
        return any(each.requires_value and column in each.columns for each in self.constraints)

    def rows_under_new_terms(self) -> Ints:
        """The old rows that break a constraint which the latest batch has put in force, or out of it."""
        state, due = self._state, []
        new = np.arange(state.batch_start, len(state))
        for each in (constraint for constraint in self.constraints if constraint.fallible):
            if each.in_force() != each.in_force(each.tally() - each.count(new, state.counted.cells[new])):
                for old in in_chunks(state.first_row, state.batch_start):
                    due.append(old[each.violations(state.counted, old) > 0])
        return union(*due)

    def warnings(self) -> list[str]:
        return [warning for constraint in self.constraints if (warning := constraint.warning())]

    def check_size(self, rows: int) -> None:
        """Refuse a table on which a rule would compare too many pairs of rows."""
        for constraint in self.constraints:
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
