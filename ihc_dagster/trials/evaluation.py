"""Scoring a result against the truth. Nothing here is ever seen by the engine."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.errors import InputError
from ihc_dagster.rules import ROW_ID
from ihc_dagster.rules.columns import find_column
from ihc_dagster.tables import InputTable, match_columns

LONG_FORMATS = (["tid", "attribute", "correct_val"], ["_tid_", "_attribute_", "_value_"])
"""The headers of HoloClean's truth files, which have a line for each cell: its row, column and value."""


@dataclass(frozen=True)
class Score:
    """Counts of cells, from a comparison with the truth.

    Attributes:
        errors: The cells that were wrong in the input.
        changes: The cells that were changed.
        right: The changes that gave the true value.
        broken: The changes to cells that were correct.
    """

    errors: int = 0
    changes: int = 0
    right: int = 0
    broken: int = 0

    @property
    def errors_left(self) -> int:
        """How many cells are wrong after cleaning."""
        return self.errors - self.right + self.broken

    def figures(self) -> dict[str, float]:
        """Return the usual measures. `fixed` is the share by which the number of errors fell."""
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
    """Score chunks of (raw, cleaned, true) rows. A null in the truth is a cell whose truth is unknown.

    Args:
        nulls: The texts that mean missing, which all count as equal.

    >>> raw, cleaned, true = (pa.table({"a": list(text)}) for text in ("xxab", "axbb", "aaab"))
    >>> score([(raw, cleaned, true)])
    Score(errors=2, changes=2, right=1, broken=1)
    """
    missing_texts = pa.array(["", *nulls])

    def normalized_columns(table: pa.Table) -> Iterator[pa.ChunkedArray]:
        for column in table.columns:
            yield pc.if_else(pc.is_in(pc.utf8_trim_whitespace(column), missing_texts), "", column)

    errors = changes = right = broken = 0
    for tables in parts:
        for raw, cleaned, true in zip(*map(normalized_columns, tables), strict=True):
            wrong = pc.not_equal(raw, true)
            changed = pc.and_(pc.not_equal(raw, cleaned), true.is_valid())
            errors += _count(wrong)
            changes += _count(changed)
            right += _count(pc.and_(changed, pc.equal(cleaned, true)))
            broken += _count(pc.and_not(changed, wrong))
    return Score(errors, changes, right, broken)


def _count(is_true: pa.ChunkedArray) -> int:
    return pc.sum(is_true).as_py() or 0


def with_truth(
    parts: Iterable[tuple[pa.Table, pa.Table]], truth: InputTable, header: list[str], rows: int
) -> Iterator[tuple[pa.Table, pa.Table, pa.Table]]:
    """Add the true rows to chunks of (raw, cleaned) rows, for `score`.

    Args:
        truth: A table like the dataset, or HoloClean's list of cells.
        header: The dataset's header.
        rows: How many rows the dataset has.
    """
    no_rows = pa.table(dict.fromkeys(truth.columns, pa.array([], pa.string())))
    true = pa.concat_tables([no_rows, *truth.chunks()])
    lists_cells = [name.casefold() for name in truth.columns] in LONG_FORMATS and truth.header != header
    if not lists_cells:
        true = true.select(match_columns(header, truth.header, truth.name))
        if len(true) != rows:
            raise InputError(f"{truth.name} has {len(true)} rows, and the cleaned dataset has {rows}.")
    start = 0
    for raw, cleaned in parts:
        if lists_cells:
            yield raw, cleaned, _truth_from_cells(true, raw, start, truth.name)
        else:
            yield raw, cleaned, true.slice(start, len(raw))
        start += len(raw)


def _truth_from_cells(cells: pa.Table, raw: pa.Table, start: int, truth_name: str) -> pa.Table:
    """Lay out a list of cells like the chunk `raw`, whose first row is `start`. Unlisted cells are null."""
    columns = raw.column_names
    if ROW_ID in columns:
        row_ids = raw[ROW_ID]
    else:
        row_ids = pa.array(range(start, start + len(raw)), pa.int64()).cast(pa.string())
    true = dict.fromkeys(columns, pa.nulls(len(raw), pa.string()))
    cell_columns = cells.column(1)
    for name in pc.unique(cell_columns).to_pylist():
        listed_ids, _, values = cells.filter(pc.equal(cell_columns, name)).columns
        column = columns[find_column(columns, name, truth_name)]
        true[column] = values.take(pc.index_in(row_ids, listed_ids))
    return pa.table(true)
