"""Counts what has changed in a column and what waits for review, without reading its cells."""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.state import DECIDED, REPAIRED, State

SEARCHED_ROWS = 200
"""An example of a repair is looked for among so many of the rows that were doubted last."""


class ColumnCounts(NamedTuple):
    """Counts of one column's cells. No cell is counted as both changed kinds, or as both waiting kinds.

    Attributes:
        changed_in_values: The cells whose value is written in another form.
        changed_singly: The cells with a repair of their own.
        waiting_in_values: The unrepaired cells whose cluster may be a variant of another.
        waiting_singly: The other cells with a suggestion of their own.
        example: What came in and what is written, for the largest merge or else for a recent repair.
    """

    changed_in_values: int = 0
    changed_singly: int = 0
    waiting_in_values: int = 0
    waiting_singly: int = 0
    example: tuple[str, str] | None = None

    @property
    def changed(self) -> int:
        return self.changed_in_values + self.changed_singly

    @property
    def waiting(self) -> int:
        return self.waiting_in_values + self.waiting_singly


def _at(counts_by_code: Ints, codes: Ints) -> Ints:
    """Look codes up in an array that may have been made before some of them came."""
    counts = np.zeros(len(codes), np.int64)
    is_known = codes < len(counts_by_code)
    counts[is_known] = counts_by_code[codes[is_known]]
    return counts


def count_column(state: State, column: int) -> ColumnCounts:
    """Count the column's cells, but for those that a person has decided one by one."""
    spellings = state.spellings[column]
    repairs = state.repair_counts[column].view
    suggestions = state.suggestion_counts[column].view
    decided = np.bincount(state.raw.cells[state.decided_rows(column), column])

    def untouched_cells(codes: Ints) -> Ints:
        if not len(codes):
            return codes
        return _at(state.raw_frequencies(column), codes) - _at(repairs, codes) - _at(decided, codes)

    merged = np.fromiter(spellings.merged, np.int64)
    suggested = np.fromiter(spellings.suggested, np.int64)
    if len(suggested):  # A suggestion for a form is one for its variants too.
        forms = spellings.forms(len(state.vocabularies[column]))
        suggested = np.union1d(suggested, merged[np.isin(forms[merged], suggested)])

    merged_cells = untouched_cells(merged)
    if merged_cells.any():
        largest = spellings.entries[int(merged[merged_cells == merged_cells.max()].min())]
        example: tuple[str, str] | None = largest.value, largest.form or ""
    else:
        example = _recent_repair(state, column)
    return ColumnCounts(
        changed_in_values=int(merged_cells.sum()),
        changed_singly=int(repairs.sum()),
        waiting_in_values=int(untouched_cells(suggested).sum()),
        waiting_singly=int(suggestions.sum() - _at(suggestions, suggested).sum()),
        example=example,
    )


def _recent_repair(state: State, column: int) -> tuple[str, str] | None:
    rows = state.doubted[column].view[-SEARCHED_ROWS:]
    rows = rows[state.marks.view[rows, column] & (REPAIRED | DECIDED) == REPAIRED]
    if not len(rows):
        return None
    row = int(rows.max())
    return state.text(row, column), state.vocabularies[column].texts[state.repaired.cells[row, column]]
