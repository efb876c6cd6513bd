"""The first stage: a window of text, or a round of decisions, becomes codes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Ints
from ihc_dagster.engine.records import Absence, Cells, EncodedBatch
from ihc_dagster.engine.state import State


class CellDecision(NamedTuple):
    """A person's decision on what a cell holds. A value of None takes an earlier decision back."""

    row: int
    column: int
    value: str | None


class ValueMapping(NamedTuple):
    """A person's decision on what a value means, in every row that has it or will."""

    column: int
    value: str
    means: str | None
    """None takes an earlier decision back."""
    word: bool = False
    """The value is a word, wherever it stands within the column's values."""


def encode_batch(
    state: State,
    window: pa.Table,
    absent: Sequence[Absence] = (),
    removed: Ints = NO_ROWS,
    carried: Sequence[CellDecision] = (),
) -> EncodedBatch:
    """Code a window of text as the next batch. The state is not changed.

    The window may have more columns than the state. `carried` are decisions on the window's cells, and
    `removed` are the rows that leave the table.
    """
    added = range(len(state.columns), window.num_columns)
    vocabularies = [*state.vocabularies, *map(state.new_vocabulary, added)]
    decisions = _uncoded_cells(carried)
    codes_by_column = []
    new_values = []
    for column, vocabulary in enumerate(vocabularies):
        cells = window.column(column)
        decided_texts = [decision.value for decision in carried if decision.column == column]
        if decided_texts:  # They are coded together with the cells, so that a new value gets one code.
            cells = pa.chunked_array([*cells.cast(pa.string()).chunks, pa.array(decided_texts, pa.string())])
        column_codes, new_texts = vocabulary.encode(cells)
        codes_by_column.append(column_codes[: len(window)])
        decisions.codes[decisions.columns == column] = column_codes[len(window) :]
        new_values.append(new_texts)
    codes = np.column_stack(codes_by_column)
    blanks, blank_texts = _blanks(window, codes, len(state))
    return EncodedBatch(
        batch=state.batch + 1,
        codes=codes,
        new_values=new_values,
        known_errors=_known_errors(state, window),
        decisions=decisions,
        absent=list(absent),
        removed=removed,
        blanks=blanks,
        blank_texts=blank_texts,
    )


def _uncoded_cells(decisions: Sequence[CellDecision]) -> Cells:
    """Return the decided cells, with codes that are yet to be filled in."""
    rows = np.array([decision.row for decision in decisions], np.int64)
    columns = np.array([decision.column for decision in decisions], np.int64)
    return Cells(rows, columns, np.zeros(len(decisions), np.int32))


def _blanks(window: pa.Table, codes: Ints, start: int) -> tuple[Cells, list[str]]:
    """Return the missing cells that are not empty, coded by the list of their distinct texts."""
    columns, rows = np.nonzero(codes.T == MISSING)
    parts = (window.column(column).take(rows[columns == column]) for column in np.unique(columns).tolist())
    texts = pa.chunked_array(
        [chunk for part in parts for chunk in part.cast(pa.string()).chunks], pa.string()
    )
    filled = pc.not_equal(texts, "")
    coded = texts.filter(filled).combine_chunks().dictionary_encode()
    not_empty = filled.to_numpy()
    return Cells(
        start + rows[not_empty], columns[not_empty], coded.indices.to_numpy()
    ), coded.dictionary.to_pylist()


def encode_decisions(
    state: State, decisions: Sequence[CellDecision], meanings: Sequence[ValueMapping] = ()
) -> EncodedBatch:
    """Code a round of decisions as a batch without rows. The state is not changed."""
    reopened = [decision for decision in decisions if decision.value is None]
    decisions = [decision for decision in decisions if decision.value is not None]
    cells = _uncoded_cells(decisions)
    texts = pa.array([decision.value for decision in decisions], pa.string())
    new_values = []
    for column, vocabulary in enumerate(state.vocabularies):
        in_column = cells.columns == column
        cells.codes[in_column], new_texts = vocabulary.encode(texts.filter(in_column))
        new_values.append(new_texts)
    return EncodedBatch(
        batch=state.batch,
        codes=np.zeros((0, len(state.columns)), np.int32),
        new_values=new_values,
        known_errors=Cells(),
        decisions=cells,
        reopened=_uncoded_cells(reopened),
        meanings=[(column, value, means, is_word) for column, value, means, is_word in meanings],
    )


def _known_errors(state: State, window: pa.Table) -> Cells:
    """Return the window's cells that the setting `known_errors` lists, by row id or else by position."""
    columns_by_id = state.column_settings.known_errors
    start = len(state)
    if not columns_by_id:
        return Cells()
    if state.column_settings.row_id is None:
        ids = map(str, range(start, start + len(window)))
    else:
        ids = map(str.strip, window.column(state.column_settings.row_id).to_pylist())
    cells = [(row, column) for row, name in enumerate(ids, start) for column in columns_by_id.get(name, ())]
    rows, columns = np.array(cells, np.int64).reshape(-1, 2).T
    return Cells(rows, columns)
