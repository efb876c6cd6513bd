"""A dataset's rules and expectations together."""

from collections.abc import Iterator

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, union
from ihc_dagster.engine.detection.constraints import Constraint, Ruled
from ihc_dagster.engine.detection.expected import Expected
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError

MOST_ROWS_WITHOUT_EQUALITY = 20_000


class Rulebook:
    def __init__(self, state: State) -> None:
        self._state = state
        self.constraints: list[Constraint] = [Ruled(state, rule) for rule in state.schema.rules]
        self.constraints += [Expected(state, each) for each in state.schema.expectations if each.by_row]

    def __iter__(self) -> Iterator[Constraint]:
        """Those that are in force."""
        return (constraint for constraint in self.constraints if constraint.in_force())

    def about(self, column: int) -> list[Constraint]:
        return [each for each in self.constraints if column in each.columns and each.in_force()]

    def dependencies(self, column: int) -> list[Constraint]:
        return [constraint for constraint in self.constraints if constraint.dependent == column]

    def requires(self, column: int) -> bool:
        return any(each.requires_value and column in each.columns for each in self.constraints)

    def rows_under_new_terms(self) -> Ints:
        """The old rows that break a constraint which the latest batch has put in force, or out of it."""
        state, due = self._state, []
        old, new = np.arange(state.first_row, state.batch_start), np.arange(state.batch_start, len(state))
        for each in (constraint for constraint in self.constraints if constraint.fallible):
            if each.in_force() != each.in_force(each.tally() - each.count(new, state.evidence.cells[new])):
                due.append(old[each.violations(state.evidence, old) > 0])
        return union(*due)

    def warnings(self) -> list[str]:
        return [
            f"{broken:,} of {judged:,} rows break `{constraint.text}`, so it is more likely wrong than they"
            " are. It repairs nothing."
            for constraint in self.constraints
            if constraint.refuted()
            for broken, judged in [constraint.tally()]
        ]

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
