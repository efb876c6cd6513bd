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
class _BreakingRows:
    """The rows that broke a rule at one version of the table, and after so many decisions."""

    mark: TableVersion
    decisions: int = 0
    rows: Ints = field(default_factory=NO_ROWS.copy)


def _followed(
    state: State, name: str, rule: Constraint, table: CodedTable, check: Callable[[Ints], Ints]
) -> Ints:
    """Return the table's rows that break the rule, where `check` picks those among some rows.

    It checks only the rows that broke it before, the new and edited ones, and those that these may affect.
    """
    known = state.cached(
        (name, rule.number, table), 0, lambda: _BreakingRows((state.first_row, 0)), persistent=True
    )
    if (known.mark, known.decisions) == (table.mark, len(state.decided)):
        return known.rows
    edited = table.edited(known.mark, len(table.log), state.first_row)
    decided = state.decided.view[known.decisions :, 0]  # A cell that was absent is there once it is decided.
    changed = union(edited, decided[decided >= state.first_row], np.arange(known.mark[0], len(table)))
    to_check = [known.rows, changed]
    if rule.pair and known.mark[0] > state.first_row:
        values = np.concatenate((table.cells[changed], table.as_of(edited, known.mark[1])))
        to_check.append(rule.index(table).affected_rows(np.concatenate((changed, edited)), values))
    rows = state.remaining(union(*to_check))
    known.rows = union(
        *(check(rows[start : start + CHUNK_ROWS]) for start in range(0, len(rows), CHUNK_ROWS))
    )
    known.mark = table.mark
    known.decisions = len(state.decided)
    return known.rows


def violating(state: State, rule: Constraint, table: CodedTable, rows: Ints) -> Ints:
    """Return those of the rows that are part of a violation."""
    values = table.cells[rows]
    if state.has_absent:
        values[state.marks.view[rows] & ABSENT > 0] = UNKNOWN
    return rows[rule.violations(table, rows, values) > 0]


def count_violating(state: State, rule: Constraint, table: CodedTable) -> int:
    """Count the table's rows that are part of a violation."""
    index = rule.index(table) if rule.pair else None
    if isinstance(index, DependencyIndex):  # One stray makes that all the rows of its group.
        return index.violating_rows()
    return len(_followed(state, "violating", rule, table, lambda rows: violating(state, rule, table, rows)))


def culprits(state: State, rule: Constraint, table: CodedTable) -> Ints:
    """Return the table's rows that are to blame for a violation; see `Constraint.culprits`."""
    return _followed(state, "culprits", rule, table, lambda rows: rule.culprits(table, rows))
