"""Rows under a dataset's columns: those that a delivery brings, and those that the dataset has."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ihc_dagster.changes.columns import placed
from ihc_dagster.changes.load_options import Mode
from ihc_dagster.changes.texts import mask
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.records import Absence
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.kinds import UNKNOWN_KIND, Kind


@dataclass(frozen=True)
class Rows:
    """Some rows. The arrays have the shape [rows, columns].

    Attributes:
        absent: The cells that did not come. They hold the empty text.
        kinds: The type that each cell came in, or None if none is known.
    """

    cells: pa.Table
    absent: Mask
    kinds: NDArray[np.int8] | None = None

    def __len__(self) -> int:
        return len(self.absent)

    def __getitem__(self, which: slice | Mask) -> "Rows":
        if isinstance(which, slice):
            cells = self.cells[which]
        elif which.all():
            return self
        else:
            cells = self.cells.filter(which)
        return Rows(cells, self.absent[which], None if self.kinds is None else self.kinds[which])

    def all_kinds(self) -> NDArray[np.int8]:
        return np.full(self.absent.shape, UNKNOWN_KIND, np.int8) if self.kinds is None else self.kinds

    @classmethod
    def concat(cls, parts: Sequence["Rows"], columns: Sequence[str]) -> "Rows":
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
    """A delivery that has been fitted to the dataset's columns. Columns are given by their places there.

    Attributes:
        places: The place of each of the source's columns.
        version: The version column.
        deleted: The deleted column, if the delivery has it.
        last_counts: A key may come several times without a version, as in a log, and its last row counts.
        nulls: The texts that mean missing.
    """

    source: InputTable
    columns: Sequence[str]
    places: Sequence[int]
    mode: Mode
    key: Sequence[int]
    version: int | None = None
    deleted: int | None = None
    last_counts: bool = False
    nulls: Collection[str] = ()

    def chunks(self) -> Iterator[Rows]:
        width = len(self.columns)
        places = list(self.places)
        for cells, own_kinds, omitted in self.source.full_chunks():
            absent = np.ones((len(cells), width), bool)
            absent[:, places] = omitted if omitted is not None and self.mode == "patch" else False
            kinds = None
            if own_kinds is not None:
                kinds = np.full((len(cells), width), Kind.NULL, np.int8)
                kinds[:, places] = np.column_stack([column.to_numpy() for column in own_kinds.columns])
            yield Rows(placed(cells, places, self.columns), absent, kinds)


class KnownRows(NamedTuple):
    """Versions that a delivery's rows may be matched with.

    Attributes:
        is_tombstone: It is the row that deleted its key. The others are in the table.
    """

    keys: pa.Array
    numbers: Ints
    is_tombstone: Mask


class RowHistory(Protocol):
    """The rows that a dataset has taken, in the store or in a `Cleaner`. Each version has a number."""

    def __len__(self) -> int:
        """How many versions there are, those that have left the table too."""

    def known(self, among: pa.Array | None) -> KnownRows:
        """The rows of the table and the tombstones: all, or at least those with these keys."""

    def read(self, numbers: Ints, *, typed: bool = False) -> Iterable[Rows]:
        """These versions in this order, in pieces of any size. With `typed`, their kinds are wanted too."""


def absences(absent: Mask, first_row: int) -> list[Absence]:
    """List the absent cells as the engine takes them, in runs of rows that lack the same columns.

    >>> absences(np.array([[False, True], [False, True], [False, False]]), 10)
    [(10, 12, [1])]
    """
    if not absent.any():
        return []
    starts = [0, *(np.flatnonzero((absent[1:] != absent[:-1]).any(axis=1)) + 1).tolist()]
    runs = zip(starts, [*starts[1:], len(absent)], strict=True)
    return [
        (first_row + start, first_row + stop, np.flatnonzero(absent[start]).tolist())
        for start, stop in runs
        if absent[start].any()
    ]


def beside_earlier(
    chunks: Iterable[Rows], earlier: Iterable[Rows], has_earlier: Mask
) -> Iterator[tuple[slice, Rows, Rows]]:
    """Yield each chunk's span in the delivery, the chunk, and the earlier versions of its marked rows.

    `earlier` has one row for each mark. The chunks may end before the marks do, or go on after them.
    """
    pieces = iter(earlier)
    waiting: list[Rows] = []
    start = 0
    for whole in chunks:
        chunk = whole[: len(has_earlier) - start]
        if not len(chunk):
            return
        span = slice(start, start + len(chunk))
        needed = int(has_earlier[span].sum())
        while sum(map(len, waiting)) < needed:
            waiting.append(next(pieces))
        old = waiting[0] if len(waiting) == 1 else Rows.concat(waiting, chunk.cells.column_names)
        yield span, chunk, old[:needed]
        waiting = [old[needed:]] if len(old) > needed else []
        start = span.stop


def equal_cells(rows: Rows, others: Rows) -> Mask:
    """Compare two tables of one shape, cell by cell."""
    pairs = zip(rows.cells.columns, others.cells.columns, strict=True)
    return np.column_stack([mask(pc.equal(own, other)) for own, other in pairs])
