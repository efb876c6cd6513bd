"""Answers the questions of `changes.diff` about a `Cleaner`'s rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ihc_dagster.changes.columns import align_columns
from ihc_dagster.changes.keys import key_texts, keys_of
from ihc_dagster.changes.rows import KnownRows, Rows
from ihc_dagster.changes.texts import concat_texts
from ihc_dagster.engine.coded.arrays import MISSING, Ints
from ihc_dagster.engine.state import ABSENT, State

Tombstones = dict[int, list[str]]
"""The cells of each tombstone, by its version number. The engine itself forgets a removed row's cells."""


@dataclass(frozen=True)
class MemoryHistory:
    """The `RowHistory` of a `Cleaner`. `columns` includes any that the next delivery adds."""

    state: State
    tombstones: Tombstones
    columns: Sequence[str]

    def __len__(self) -> int:
        return len(self.state)

    def known(self, among: pa.Array | None) -> KnownRows:
        """Return the keys of all rows in the table and of all tombstones.

        In memory, `among` would save nothing.
        """
        state = self.state
        in_table = state.remaining(np.arange(len(state)))
        deleted = np.fromiter(self.tombstones, np.int64)
        keys = [
            key_texts([_column_texts(state, in_table, place) for place in state.column_settings.key]),
            keys_of(self._tombstone_cells(deleted), state.column_settings.key),
        ]
        is_tombstone = np.repeat([False, True], [len(in_table), len(deleted)])
        return KnownRows(concat_texts(keys), np.concatenate([in_table, deleted]), is_tombstone)

    def read(self, numbers: Ints, *, typed: bool = False) -> Iterator[Rows]:
        """Yield these row versions as they came in, in the order given."""
        state = self.state
        width = len(state.columns)
        is_tombstone = np.isin(numbers, list(self.tombstones))
        cells = align_columns(raw_texts(state, numbers[~is_tombstone]), range(width), self.columns)
        if is_tombstone.any():
            both = pa.concat_tables([cells, self._tombstone_cells(numbers[is_tombstone])])
            cells = both.take(np.argsort(np.argsort(is_tombstone, kind="stable")))
        absent = np.ones((len(numbers), len(self.columns)), bool)
        absent[:, :width] = state.marks.view[numbers] & ABSENT > 0
        yield Rows(cells, absent)

    def _tombstone_cells(self, numbers: Ints) -> pa.Table:
        rows = [self.tombstones[number] for number in numbers.tolist()]
        columns = [
            pa.array([row[place] if place < len(row) else "" for row in rows], pa.string())
            for place in range(len(self.columns))
        ]
        return pa.table(columns, list(self.columns))


def count_known_keys(state: State, values_before: int) -> int:
    """Count the latest batch's rows whose key an earlier row has.

    `values_before` is the size that the vocabulary of the key's first column had.
    """
    key = list(state.column_settings.key)
    new = state.raw.cells[state.batch_start :, key]
    new = new[(new > MISSING).any(axis=1) & (new[:, 0] < values_before)]
    if len(key) == 1 or not len(new):
        return len(new)
    old = state.raw.cells[: state.batch_start, key]
    return int(pd.MultiIndex.from_arrays(list(new.T)).isin(pd.MultiIndex.from_arrays(list(old.T))).sum())


def _column_texts(state: State, rows: Ints, column: int) -> pa.Array:
    codes = state.raw.cells[rows, column]
    texts = state.vocabularies[column].texts.take(codes)
    texts[codes == MISSING] = state.blanks.texts(rows[codes == MISSING], column)
    return pa.array(texts, pa.string())


def raw_texts(state: State, rows: Ints) -> pa.Table:
    """Return these row versions as they came in, as a table of text."""
    return pa.table(
        [_column_texts(state, rows, column) for column in range(len(state.columns))], list(state.columns)
    )
