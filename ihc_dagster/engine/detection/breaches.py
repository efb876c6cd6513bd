"""The rows of a whole table that break a constraint, kept up to date from what changes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, UNKNOWN, Ints, union
from ihc_dagster.engine.coded.table import CHUNK_ROWS, CodedTable, TableVersion
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.detection.pairs import DependencyIndex
from ihc_dagster.engine.state import ABSENT, State


@dataclass
class _Found:
    mark: TableVersion
    decisions: int = 0
    rows: Ints = field(default_factory=NO_ROWS.copy)


def _followed(
    state: State, name: str, rule: Constraint, table: CodedTable, check: Callable[[Ints], Ints]
) -> Ints:
    """`check` gives those of some rows that break the rule. It is asked about the rows that did, the new
    and the edited ones, and those that any of these may have put in the wrong."""
    found = state.cached((name, rule.name, table), 0, lambda: _Found((state.first_row, 0)), lasting=True)
    if (found.mark, found.decisions) == (table.mark, len(state.decided)):
        return found.rows
    edited = table.edited(found.mark, len(table.log), state.first_row)
    decided = state.decided.view[found.decisions :, 0]  # A cell that was absent is there once it is decided.
    changed = union(edited, decided[decided >= state.first_row], np.arange(found.mark[0], len(table)))
    due = [found.rows, changed]
    if rule.pair and found.mark[0] > state.first_row:
        values = np.concatenate((table.cells[changed], table.as_of(edited, found.mark[1])))
        due.append(rule.index(table).shaken(np.concatenate((changed, edited)), values))
    rows = state.remaining(union(*due))
    found.rows = union(*(check(rows[at : at + CHUNK_ROWS]) for at in range(0, len(rows), CHUNK_ROWS)))
    found.mark, found.decisions = table.mark, len(state.decided)
    return found.rows


def violating(state: State, rule: Constraint, table: CodedTable, rows: Ints) -> Ints:
    """Those of the rows that stand in a violation."""
    values = table.cells[rows]
    if state.has_absent:
        values[state.marks.view[rows] & ABSENT > 0] = UNKNOWN
    return rows[rule.violations(table, rows, values) > 0]


def count_violating(state: State, rule: Constraint, table: CodedTable) -> int:
    index = rule.index(table) if rule.pair else None
    if isinstance(index, DependencyIndex):  # One stray makes that all the rows of its group.
        return index.violating_rows()
    return len(_followed(state, "violating", rule, table, lambda rows: violating(state, rule, table, rows)))


def culprits(state: State, rule: Constraint, table: CodedTable) -> Ints:
    return _followed(state, "culprits", rule, table, lambda rows: rule.culprits(table, rows))
