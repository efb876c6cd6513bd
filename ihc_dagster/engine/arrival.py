"""The first stage: a window of text, or a round of decisions, becomes codes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ihc_dagster.engine.records import Arrival, Cells
from ihc_dagster.engine.state import State


class Decision(NamedTuple):
    """A person's word on what a cell holds."""

    row: int
    column: int
    value: str


class Meaning(NamedTuple):
    """A person's word on what a value means, in every row that has it or will."""

    column: int
    value: str
    means: str


def encode_batch(state: State, window: pa.Table) -> Arrival:
    encoded = [vocabulary.encode(window.column(place)) for place, vocabulary in enumerate(state.vocabularies)]
    codes = np.column_stack([codes for codes, _ in encoded])
    return Arrival(state.batch + 1, codes, [new for _, new in encoded], _known_errors(state, window), Cells())


def encode_decisions(
    state: State, decisions: Sequence[Decision], meanings: Sequence[Meaning] = ()
) -> Arrival:
    rows = np.array([decision.row for decision in decisions], np.int64)
    columns = np.array([decision.column for decision in decisions], np.int64)
    values = pa.array([decision.value for decision in decisions], pa.string())
    codes = np.zeros(len(rows), np.int32)
    new_values = []
    for column, vocabulary in enumerate(state.vocabularies):
        codes[columns == column], new = vocabulary.encode(values.filter(columns == column))
        new_values.append(new)
    no_rows = np.zeros((0, len(state.columns)), np.int32)
    return Arrival(
        state.batch,
        no_rows,
        new_values,
        Cells(),
        Cells(rows, columns, codes),
        [(c, v, m) for c, v, m in meanings],
    )


def _known_errors(state: State, window: pa.Table) -> Cells:
    listed, start = state.schema.known_errors, len(state)
    if not listed:
        return Cells()
    if state.schema.row_id is None:
        ids = map(str, range(start, start + len(window)))
    else:
        ids = map(str.strip, window.column(state.schema.row_id).to_pylist())
    cells = [(row, column) for row, name in enumerate(ids, start) for column in listed.get(name, ())]
    rows, columns = np.array(cells, np.int64).reshape(-1, 2).T
    return Cells(rows, columns)
