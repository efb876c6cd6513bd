"""A dataset's rules and expectations together."""

from collections.abc import Iterator

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, union
from ihc_dagster.engine.coded.table import in_chunks
from ihc_dagster.engine.detection.constraints import Constraint, RuleConstraint
from ihc_dagster.engine.detection.expected import ExpectationConstraint
from ihc_dagster.engine.detection.references import LookupConstraint, TypeConstraint
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError
from ihc_dagster.rules import Lookup, Rule, TypeRule

MOST_ROWS_WITHOUT_EQUALITY = 20_000


def _constraint(state: State, rule: Rule) -> Constraint:
    if isinstance(rule, TypeRule):
        return TypeConstraint(state, rule)
    return LookupConstraint(state, rule) if isinstance(rule, Lookup) else RuleConstraint(state, rule)


class Rulebook:
    """All of a dataset's constraints, in the order of their numbers."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._listed: dict[int, frozenset[str]] = {}
        self.constraints: list[Constraint] = [
            _constraint(state, rule) for rule in state.column_settings.rules
        ]
        self.constraints += [
            ExpectationConstraint(state, rule) for rule in state.column_settings.expectations if rule.by_row
        ]
        for number, constraint in enumerate(self.constraints):
            constraint.number = number

    def __iter__(self) -> Iterator[Constraint]:
        """Yield only the constraints that are in force."""
        return (constraint for constraint in self.constraints if constraint.in_force())

    def about(self, column: int) -> list[Constraint]:
        """Return the constraints in force that can put this column in doubt."""
        return [rule for rule in self.constraints if column in rule.columns and rule.in_force()]

    def dependencies(self, column: int) -> list[Constraint]:
        return [constraint for constraint in self.constraints if constraint.dependent == column]

    def lookups(self, column: int) -> list[LookupConstraint]:
        return [rule for rule in self.about(column) if isinstance(rule, LookupConstraint)]

    def listed(self, column: int) -> frozenset[str]:
        """Return the values that a rule or an expectation names as valid."""
        if column not in self._listed:
            self._listed[column] = frozenset(text for rule in self.constraints for text in rule.lists(column))
        return self._listed[column]

    def requires(self, column: int) -> bool:
        """Tell whether a rule forbids blanks in this column."""
        return any(rule.requires_value and column in rule.columns for rule in self.constraints)

    def rows_under_toggled_rules(self) -> Ints:
        """Return the old rows that break a constraint which the latest batch has put in or out of force."""
        state = self._state
        parts = []
        new = np.arange(state.batch_start, len(state))
        for rule in (constraint for constraint in self.constraints if constraint.fallible):
            tally_before = rule.tally() - rule.count(new, state.counted.cells[new])
            if rule.in_force() != rule.in_force(tally_before):
                for old in in_chunks(state.first_row, state.batch_start):
                    parts.append(old[rule.violations(state.counted, old) > 0])
        return union(*parts)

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
    """Return the state's rulebook, which is built once."""
    with state.lock:
        return state.cached("rulebook", 0, lambda: Rulebook(state))
