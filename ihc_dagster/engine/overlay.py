"""The cleaned table: the input under the form of each value, and the last word on single cells."""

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
    parts, lines = [schema.empty_table()], iter(lines)
    while fields := list(zip(*islice(lines, _LINES_AT_ONCE), strict=True)):
        parts.append(pa.table(list(map(pa.array, fields, schema.types)), schema=schema))
    table = pa.concat_tables(parts)
    columns = pc.unique(table["column"]).to_pylist()
    return {
        column: table.filter(pc.equal(table["column"], column)).sort_by(order).combine_chunks()
        for column in columns
    }


class Overlay:
    """
    Args:
        forms: (column, value, form, confidence, batch, evidence, kind) for each value that is respelled.
        words: (column, row, value, and the same) for each cell that is repaired or decided. It comes before
            the form, and a value of None keeps the cell exactly as it came.
        batch_ends: The row after each batch's last.
    """

    def __init__(
        self, forms: Iterable[Sequence[Any]], words: Iterable[Sequence[Any]], batch_ends: Sequence[int]
    ) -> None:
        self._forms, self._words = _by_column(forms, _FORMS, "value"), _by_column(words, _WORDS, "row")
        self._ends, self._lines = np.array(batch_ends, np.int64), dict[int, pa.Table]()

    def _changes(self, observed: pa.Table, rows: Ints, column: int) -> tuple[Ints, pa.Table]:
        """The places among these rows at which the column differs from its input, and how."""
        forms = self._forms.get(column, _FORMS.empty_table())
        words, cells = self._words.get(column, _WORDS.empty_table()), observed.column(column)
        lines = np.full(len(observed), -1)
        if len(forms):
            lines[:] = pc.index_in(cells, forms["value"].combine_chunks()).fill_null(-1).to_numpy()
        if len(words):
            worded = words["row"].to_numpy()
            found = np.searchsorted(worded, rows).clip(max=len(worded) - 1)
            lines = np.where(worded[found] == rows, len(forms) + found, lines)
        places = np.flatnonzero(lines >= 0)
        if column not in self._lines:
            names = [name for name, _ in _CHANGE]
            self._lines[column] = pa.concat_tables(
                [forms.select(names), words.select(names)]
            ).combine_chunks()
        changes = self._lines[column].take(lines[places])
        differs = pc.not_equal(changes["new"], cells.take(places)).fill_null(False)
        return places[differs.to_numpy()], changes.filter(differs)

    def _touched(self, observed: pa.Table) -> list[int]:
        return sorted(column for column in {0, *self._forms, *self._words} if column < observed.num_columns)

    def cleaned(self, observed: pa.Table, rows: Ints) -> pa.Table:
        """`observed` holds these rows."""
        cleaned = observed
        for column in self._touched(observed):
            places, changes = self._changes(observed, rows, column)
            if len(places):
                order = np.arange(len(observed))
                order[places] = len(observed) + np.arange(len(places))
                cells = pa.chunked_array(
                    [*observed.column(column).chunks, *changes["new"].chunks], pa.string()
                )
                cleaned = cleaned.set_column(column, observed.column_names[column], cells.take(order))
        return cleaned

    def repairs(self, observed: pa.Table, rows: Ints, positions: Ints, key: Sequence[int]) -> pa.Table:
        """One line for each cell that differs from its input, by position in the table and then by column."""
        parts = []
        labels = key_labels(observed, key) if key else None
        for column in self._touched(observed):
            places, changes = self._changes(observed, rows, column)
            arrived = np.searchsorted(self._ends, rows[places], "right") + 1
            part = {
                "row": positions[places],
                "column": pa.repeat(observed.column_names[column], len(places)),
                "old": observed.column(column).take(places),
                "new": changes["new"],
                "confidence": changes["confidence"],
                "batch": np.maximum(changes["batch"].to_numpy(), arrived),
                **({} if labels is None else {"key": labels.take(places)}),
                "evidence": changes["evidence"],
                "kind": changes["kind"],
            }
            parts.append(pa.table(part))
        return pa.concat_tables(parts).sort_by("row")
