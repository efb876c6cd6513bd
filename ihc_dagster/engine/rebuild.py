"""Restores a state from the record alone: every form, repair and decision, and no model."""

from collections.abc import Iterable, Sequence

import numpy as np

from ihc_dagster.engine import updates
from ihc_dagster.engine.encoding import CellDecision, ValueMapping, encode_decisions
from ihc_dagster.engine.records import Cells, Repairs, Spelling, SpellingChanges
from ihc_dagster.engine.state import REMOVED, State

Verdict = tuple[int, int, str | None, str | None]
"""A cell's row and column, its repair and its suggestion."""


def _coded(state: State, cells: list[tuple[int, int, str | None]]) -> Cells:
    """Code the cells that have a text, with new codes where need be."""
    coded = [
        (row, column, state.vocabularies[column].intern(text))
        for row, column, text in cells
        if text is not None
    ]
    rows, columns, codes = np.array(coded, np.int64).reshape(-1, 3).T
    return Cells(rows, columns, codes)


def restore_ledgers(
    state: State,
    spellings: Iterable[tuple[int, Spelling]],
    verdicts: Iterable[Verdict],
    decided: Sequence[CellDecision] = (),
    meant: Sequence[ValueMapping] = (),
) -> None:
    """Give a state that has only its rows the latest entry on each value and on each cell."""
    updates.arrive(state, encode_decisions(state, decided, meant))
    by_column = dict[int, list[Spelling]]()
    for column, spelling in spellings:
        by_column.setdefault(column, []).append(spelling)
    updates.respell(state, SpellingChanges(by_column, {}, 0))

    decided_cells = {(decision.row, decision.column) for decision in decided if decision.value is not None}
    in_force = [
        (row, column, repair, suggestion)
        for row, column, repair, suggestion in verdicts
        if (row, column) not in decided_cells and not state.marks.view[row, 0] & REMOVED
    ]
    repairs = _coded(state, [(row, column, text) for row, column, text, _ in in_force])
    suggestions = _coded(state, [(row, column, text) for row, column, _, text in in_force])
    suggestions.codes[:] += 1  # In `Repairs`, 0 stands for no suggestion.
    rows, columns = np.array([(row, column) for row, column, _, _ in in_force], np.int64).reshape(-1, 2).T
    updates.repair(state, Repairs(repairs, suggestions, flagged=Cells(rows, columns)))
    state.inherited = True
