"""Scoring a result against the truth. Nothing here is ever seen by the engine."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.errors import InputError
from ihc_dagster.rules import ROW_ID
from ihc_dagster.rules.columns import find_column
from ihc_dagster.tables import InputTable, match_columns

LONG_FORMATS = (["tid", "attribute", "correct_val"], ["_tid_", "_attribute_", "_value_"])


@dataclass(frozen=True)
class Score:
    errors: int = 0
    changes: int = 0
    right: int = 0
    broken: int = 0
    """Cells that were correct and got changed."""

    @property
    def errors_left(self) -> int:
        return self.errors - self.right + self.broken

    def figures(self) -> dict[str, float]:
        return {
            "precision": self.right / self.changes if self.changes else 1.0,
            "recall": self.right / self.errors if self.errors else 1.0,
            "f1": 2 * self.right / (self.changes + self.errors) if self.changes + self.errors else 1.0,
            "fixed": 1 - self.errors_left / self.errors if self.errors else float(not self.broken),
            "errors": self.errors,
            "changes": self.changes,
            "errors_left": self.errors_left,
            "broken": self.broken,
        }


def score(parts: Iterable[tuple[pa.Table, pa.Table, pa.Table]], nulls: Sequence[str] = ()) -> Score:
    """From (observed, cleaned, true) rows. A null in the truth is a cell whose truth is unknown.

    >>> observed, cleaned, true = (pa.table({"a": list(text)}) for text in ("xxab", "axbb", "aaab"))
    >>> score([(observed, cleaned, true)])
    Score(errors=2, changes=2, right=1, broken=1)
    """
    markers, totals = pa.array(["", *nulls]), np.zeros(4, np.int64)

    def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
        return pc.if_else(pc.is_in(pc.utf8_trim_whitespace(column), markers), "", column)

    for tables in parts:
        for observed, cleaned, true in zip(*(map(plain, table.columns) for table in tables), strict=True):
            wrong, changed = (
                pc.not_equal(observed, true),
                pc.and_(pc.not_equal(observed, cleaned), true.is_valid()),
            )
            kinds = wrong, changed, pc.and_(changed, pc.equal(cleaned, true)), pc.and_not(changed, wrong)
            totals += [pc.sum(cells).as_py() or 0 for cells in kinds]
    return Score(*totals.tolist())


def with_truth(
    parts: Iterable[tuple[pa.Table, pa.Table]], truth: InputTable, header: list[str], rows: int
) -> Iterator[tuple[pa.Table, pa.Table, pa.Table]]:
    """Line the truth up with (observed, cleaned) rows. It is a table, or HoloClean's list of cells."""
    true = pa.concat_tables(
        [pa.table(dict.fromkeys(truth.columns, pa.array([], pa.string()))), *truth.chunks()]
    )
    listed = [name.casefold() for name in truth.columns] in LONG_FORMATS and truth.header != header
    if not listed:
        true = true.select(match_columns(header, truth.header, truth.name))
        if len(true) != rows:
            raise InputError(f"{truth.name} has {len(true)} rows, and the cleaned dataset has {rows}.")
    start = 0
    for observed, cleaned in parts:
        part = _spread(true, observed, start, truth.name) if listed else true.slice(start, len(observed))
        yield observed, cleaned, part
        start += len(observed)


def _spread(cells: pa.Table, observed: pa.Table, start: int, source: str) -> pa.Table:
    columns = observed.column_names
    ids = (
        observed[ROW_ID]
        if ROW_ID in columns
        else pa.array(range(start, start + len(observed)), pa.int64()).cast(pa.string())
    )
    true = dict.fromkeys(columns, pa.nulls(len(observed), pa.string()))
    for name in pc.unique(cells.column(1)).to_pylist():
        own = cells.filter(pc.equal(cells.column(1), name))
        true[columns[find_column(columns, name, source)]] = own.column(2).take(
            pc.index_in(ids, own.column(0))
        )
    return pa.table(true)
