"""Makes the cleaned table from the input and the ledgers, as text, without the engine's state."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.row_keys import key_labels

_CHANGE = [
    ("new", pa.string()),
    ("confidence", pa.float64()),
    ("batch", pa.int64()),
    ("evidence", pa.string()),
    ("kind", pa.string()),
]
_FORMS = pa.schema([("column", pa.int64()), ("value", pa.string()), *_CHANGE])
_WORDS = pa.schema([("column", pa.int64()), ("row", pa.int64()), *_CHANGE])
_LINES_AT_ONCE = 20_000


def _by_column(lines: Iterable[Sequence[Any]], schema: pa.Schema, order: str) -> dict[int, pa.Table]:
    """Return the lines of each column as a table that is sorted by `order`."""
    parts = [schema.empty_table()]
    lines = iter(lines)
    while fields := list(zip(*islice(lines, _LINES_AT_ONCE), strict=True)):
        parts.append(pa.table(list(map(pa.array, fields, schema.types)), schema=schema))
    table = pa.concat_tables(parts)
    columns = pc.unique(table["column"]).to_pylist()
    return {
        column: table.filter(pc.equal(table["column"], column)).sort_by(order).combine_chunks()
        for column in columns
    }


class Overlay:
    """The latest form of each value and the latest verdict on each cell, to be laid over any rows.

    Args:
        forms: (column, value, form, confidence, batch, evidence, kind) for each value that is respelled.
        words: (column, row, value, and the same) for each cell that is repaired or decided. It comes before
            the form, and a value of None keeps the cell exactly as it came.
        batch_ends: The row after each batch's last.
    """

    def __init__(
        self, forms: Iterable[Sequence[Any]], words: Iterable[Sequence[Any]], batch_ends: Sequence[int]
    ) -> None:
        self._forms = _by_column(forms, _FORMS, "value")
        self._words = _by_column(words, _WORDS, "row")
        self._ends = np.array(batch_ends, np.int64)
        self._lines: dict[int, pa.Table] = {}  # By column: its forms, and then its cells' verdicts.

    def _changes(self, raw: pa.Table, rows: Ints, column: int) -> tuple[Ints, pa.Table]:
        """Return the positions among these rows at which the column differs from its input, and how."""
        forms = self._forms.get(column, _FORMS.empty_table())
        verdicts = self._words.get(column, _WORDS.empty_table())
        cells = raw.column(column)
        lines = np.full(len(raw), -1)
        if len(forms):
            lines[:] = pc.index_in(cells, forms["value"].combine_chunks()).fill_null(-1).to_numpy()
        if len(verdicts):
            verdict_rows = verdicts["row"].to_numpy()
            nearest = np.searchsorted(verdict_rows, rows).clip(max=len(verdict_rows) - 1)
            lines = np.where(verdict_rows[nearest] == rows, len(forms) + nearest, lines)
        positions = np.flatnonzero(lines >= 0)
        if column not in self._lines:
            names = [name for name, _ in _CHANGE]
            self._lines[column] = pa.concat_tables(
                [forms.select(names), verdicts.select(names)]
            ).combine_chunks()
        changes = self._lines[column].take(lines[positions])
        differs = pc.not_equal(changes["new"], cells.take(positions)).fill_null(False)
        return positions[differs.to_numpy()], changes.filter(differs)

    def _touched(self, raw: pa.Table) -> list[int]:
        """List the columns that may change. Column 0 always is, so that an empty result has its schema."""
        return sorted(column for column in {0, *self._forms, *self._words} if column < raw.num_columns)

    def cleaned(self, raw: pa.Table, rows: Ints) -> pa.Table:
        """Return the rows cleaned. `raw` has them as they came, and `rows` has their numbers."""
        cleaned = raw
        for column in self._touched(raw):
            positions, changes = self._changes(raw, rows, column)
            if len(positions):
                order = np.arange(len(raw))
                order[positions] = len(raw) + np.arange(len(positions))
                cells = pa.chunked_array([*raw.column(column).chunks, *changes["new"].chunks], pa.string())
                cleaned = cleaned.set_column(column, raw.column_names[column], cells.take(order))
        return cleaned

    def repairs(self, raw: pa.Table, rows: Ints, positions: Ints, key: Sequence[int]) -> pa.Table:
        """List the cells that differ from their input, by position in the table and then by column."""
        parts = []
        labels = key_labels(raw, key) if key else None
        for column in self._touched(raw):
            changed, changes = self._changes(raw, rows, column)
            arrived = np.searchsorted(self._ends, rows[changed], "right") + 1
            part = {
                "row": positions[changed],
                "column": pa.repeat(raw.column_names[column], len(changed)),
                "old": raw.column(column).take(changed),
                "new": changes["new"],
                "confidence": changes["confidence"],
                "batch": np.maximum(changes["batch"].to_numpy(), arrived),
                **({} if labels is None else {"key": labels.take(changed)}),
                "evidence": changes["evidence"],
                "kind": changes["kind"],
            }
            parts.append(pa.table(part))
        return pa.concat_tables(parts).sort_by("row")
