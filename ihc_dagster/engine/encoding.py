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
    """A person's word on what a cell holds."""

    row: int
    column: int
    value: str


class ValueMapping(NamedTuple):
    """A person's word on what a value means, in every row that has it or will."""

    column: int
    value: str
    means: str
    word: bool = False
    """The value is a word, wherever it stands within the column's values."""


def encode_batch(
    state: State,
    window: pa.Table,
    absent: Sequence[Absence] = (),
    removed: Ints = NO_ROWS,
    carried: Sequence[CellDecision] = (),
) -> EncodedBatch:
    """The window may have more columns than the state. `carried` are decisions on its own cells."""
    added = range(len(state.columns), window.num_columns)
    rows, decided = np.array([each[:2] for each in carried], np.int64).reshape(-1, 2).T
    columns, codes, new_values = [], np.zeros(len(carried), np.int32), []
    for place, vocabulary in enumerate([*state.vocabularies, *map(state.new_vocabulary, added)]):
        cells = window.column(place)
        if given := [each.value for each in carried if each.column == place]:
            cells = pa.chunked_array([*cells.cast(pa.string()).chunks, pa.array(given, pa.string())])
        own, new = vocabulary.encode(cells)
        columns.append(own[: len(window)])
        codes[decided == place] = own[len(window) :]
        new_values.append(new)
    errors, decisions, typed = (
        _known_errors(state, window),
        Cells(rows, decided, codes),
        np.column_stack(columns),
    )
    blanks = _blanks(window, typed, len(state))
    return EncodedBatch(
        state.batch + 1, typed, new_values, errors, decisions, [], list(absent), removed, *blanks
    )


def _blanks(window: pa.Table, codes: Ints, start: int) -> tuple[Cells, list[str]]:
    columns, rows = np.nonzero(codes.T == MISSING)
    parts = (window.column(place).take(rows[columns == place]) for place in np.unique(columns).tolist())
    texts = pa.chunked_array(
        [chunk for part in parts for chunk in part.cast(pa.string()).chunks], pa.string()
    )
    filled = pc.not_equal(texts, "")
    coded, at = texts.filter(filled).combine_chunks().dictionary_encode(), filled.to_numpy()
    return Cells(start + rows[at], columns[at], coded.indices.to_numpy()), coded.dictionary.to_pylist()


def encode_decisions(
    state: State, decisions: Sequence[CellDecision], meanings: Sequence[ValueMapping] = ()
) -> EncodedBatch:
    rows = np.array([decision.row for decision in decisions], np.int64)
    columns = np.array([decision.column for decision in decisions], np.int64)
    values = pa.array([decision.value for decision in decisions], pa.string())
    codes = np.zeros(len(rows), np.int32)
    new_values = []
    for column, vocabulary in enumerate(state.vocabularies):
        codes[columns == column], new = vocabulary.encode(values.filter(columns == column))
        new_values.append(new)
    no_rows = np.zeros((0, len(state.columns)), np.int32)
    return EncodedBatch(
        state.batch,
        no_rows,
        new_values,
        Cells(),
        Cells(rows, columns, codes),
        [(c, v, m, w) for c, v, m, w in meanings],
    )


def _known_errors(state: State, window: pa.Table) -> Cells:
    listed, start = state.column_settings.known_errors, len(state)
    if not listed:
        return Cells()
    if state.column_settings.row_id is None:
        ids = map(str, range(start, start + len(window)))
    else:
        ids = map(str.strip, window.column(state.column_settings.row_id).to_pylist())
    cells = [(row, column) for row, name in enumerate(ids, start) for column in listed.get(name, ())]
    rows, columns = np.array(cells, np.int64).reshape(-1, 2).T
    return Cells(rows, columns)
