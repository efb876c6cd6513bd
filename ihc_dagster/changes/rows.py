"""Rows under a dataset's columns: those that a delivery brings, and those that the dataset has."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ihc_dagster.changes.columns import align_columns
from ihc_dagster.changes.load_options import Mode
from ihc_dagster.changes.texts import to_mask
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.records import Absence
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.kinds import UNKNOWN_KIND, CellKind


@dataclass(frozen=True)
class Rows:
    """A chunk of rows under the dataset's columns. The arrays have the shape [rows, columns].

    Attributes:
        absent: The cells that did not come. They hold the empty text.
        kinds: The type that each cell came in, or None if none is known.
    """

    cells: pa.Table
    absent: Mask
    kinds: NDArray[np.int8] | None = None

    def __len__(self) -> int:
        return len(self.absent)

    def __getitem__(self, selection: slice | Mask) -> "Rows":
        if isinstance(selection, slice):
            cells = self.cells[selection]
        elif selection.all():
            return self
        else:
            cells = self.cells.filter(selection)
        return Rows(cells, self.absent[selection], None if self.kinds is None else self.kinds[selection])

    def all_kinds(self) -> NDArray[np.int8]:
        """Return `kinds`, or a matrix of `UNKNOWN_KIND` if there are none."""
        return np.full(self.absent.shape, UNKNOWN_KIND, np.int8) if self.kinds is None else self.kinds

    @classmethod
    def concat(cls, parts: Sequence["Rows"], columns: Sequence[str]) -> "Rows":
        """Put chunks end to end. `columns` names the columns of the result if there are no chunks."""
        if not parts:
            empty = pa.table([pa.array([], pa.string())] * len(columns), list(columns))
            return cls(empty, np.zeros((0, len(columns)), bool))
        typed = any(part.kinds is not None for part in parts)
        return cls(
            pa.concat_tables(part.cells for part in parts),
            np.concatenate([part.absent for part in parts]),
            np.concatenate([part.all_kinds() for part in parts]) if typed else None,
        )


@dataclass(frozen=True)
class IncomingRows:
    """A delivery that has been fitted to the dataset's columns, with all that `diff` needs to know about it.

    Attributes:
        columns: The dataset's column names, with any that the delivery adds. All positions count in these.
        positions: The position of each of the delivery's columns.
        key: The positions of the key columns.
        version: The position of the version column.
        deleted: The position of the deleted column, if the delivery has it.
        last_counts: A key may come several times without a version, as in a log, and its last row wins.
        nulls: The texts that mean missing.
    """

    table: InputTable
    columns: Sequence[str]
    positions: Sequence[int]
    mode: Mode
    key: Sequence[int]
    version: int | None = None
    deleted: int | None = None
    last_counts: bool = False
    nulls: Collection[str] = ()

    def chunks(self) -> Iterator[Rows]:
        """Read the delivery from its start, under the dataset's columns."""
        positions = list(self.positions)
        for chunk in self.table.full_chunks():
            shape = (len(chunk.cells), len(self.columns))
            absent = np.ones(shape, bool)
            # A cell that its row omits is absent only in a patch. In the other modes it is blank.
            if self.mode == "patch" and chunk.omitted is not None:
                absent[:, positions] = chunk.omitted
            else:
                absent[:, positions] = False
            kinds = None
            if chunk.kinds is not None:
                kinds = np.full(shape, CellKind.NULL, np.int8)
                kinds[:, positions] = np.column_stack([column.to_numpy() for column in chunk.kinds.columns])
            yield Rows(align_columns(chunk.cells, positions, self.columns), absent, kinds)


class KnownRows(NamedTuple):
    """The row versions that a delivery's rows may be matched with. Each array has one item for each.

    Attributes:
        keys: The version's key, as `key_texts` writes it.
        numbers: The version's number.
        is_tombstone: The version is the row that deleted its key. The others are in the table.
    """

    keys: pa.Array
    numbers: Ints
    is_tombstone: Mask


class RowHistory(Protocol):
    """All the row versions of a dataset, by their numbers. The store and `Cleaner` each have one."""

    def __len__(self) -> int:
        """Count the row versions, with those that have left the table."""

    def known(self, among: pa.Array | None) -> KnownRows:
        """Return the table's rows and the tombstones: all, or at least those with the keys `among`."""

    def read(self, numbers: Ints, *, typed: bool = False) -> Iterable[Rows]:
        """Read these versions in this order, in chunks of any size. `typed` asks for their kinds too."""


def absences(absent: Mask, first_row: int) -> list[Absence]:
    """List the absent cells as the engine takes them, in runs of rows that lack the same columns.

    >>> absences(np.array([[False, True], [False, True], [False, False]]), 10)
    [(10, 12, [1])]
    """
    if not absent.any():
        return []
    differs_from_previous = (absent[1:] != absent[:-1]).any(axis=1)
    starts = [0, *(np.flatnonzero(differs_from_previous) + 1).tolist()]
    runs = zip(starts, [*starts[1:], len(absent)], strict=True)
    return [
        (first_row + start, first_row + stop, np.flatnonzero(absent[start]).tolist())
        for start, stop in runs
        if absent[start].any()
    ]


def zip_with_earlier(
    chunks: Iterable[Rows], earlier: Iterable[Rows], has_earlier: Mask
) -> Iterator[tuple[slice, Rows, Rows]]:
    """Yield each chunk's span in the delivery, the chunk, and the earlier versions of its marked rows.

    `earlier` has one row for each true item of `has_earlier`, and may be cut into chunks at other places. The
    delivery's chunks may end before `has_earlier` does, or go on after it.
    """
    pieces = iter(earlier)
    buffered: list[Rows] = []
    start = 0
    for full_chunk in chunks:
        chunk = full_chunk[: len(has_earlier) - start]
        if not len(chunk):
            return
        span = slice(start, start + len(chunk))
        needed = int(has_earlier[span].sum())
        while sum(map(len, buffered)) < needed:
            buffered.append(next(pieces))
        old = buffered[0] if len(buffered) == 1 else Rows.concat(buffered, chunk.cells.column_names)
        yield span, chunk, old[:needed]
        buffered = [old[needed:]] if len(old) > needed else []
        start = span.stop


def equal_cells(rows: Rows, others: Rows) -> Mask:
    """Compare two chunks of one shape, and return which cells are equal, as [rows, columns]."""
    pairs = zip(rows.cells.columns, others.cells.columns, strict=True)
    return np.column_stack([to_mask(pc.equal(column, other_column)) for column, other_column in pairs])
