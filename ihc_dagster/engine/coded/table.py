"""A coded table that remembers its edits, and the base of everything that follows one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, Ints, distinct
from ihc_dagster.engine.coded.growing import GrowingArray

TableVersion = tuple[int, int]
"""A moment in a table's life: how many rows and how many edits it had."""

View = Callable[[Ints, Ints], Ints]
"""What a follower is given in place of these rows' values."""
CHUNK_ROWS = 1 << 16


def in_chunks(start: int, stop: int) -> Iterator[Ints]:
    """Yield a range of rows in pieces, so that their copies never fill the memory."""
    return (np.arange(first, min(first + CHUNK_ROWS, stop)) for first in range(start, stop, CHUNK_ROWS))


class CodedTable:
    """A matrix of codes with a log of its edits, from which any earlier version can be read.

    >>> table = CodedTable(1)
    >>> table.append(np.array([[5]]))
    >>> table.set(np.array([0]), np.array([0]), np.array([7]))
    >>> table.cells.tolist(), table.as_of(np.array([0]), edits=0).tolist(), table.mark
    ([[7]], [[5]], (1, 1))
    """

    def __init__(self, width: int) -> None:
        self._cells = GrowingArray(np.int32, width)
        self.log = GrowingArray(np.int32, 3)  # row, column, the code before

    def __len__(self) -> int:
        return len(self._cells)

    @property
    def cells(self) -> Ints:
        return self._cells.view

    @property
    def mark(self) -> TableVersion:
        """The table's current version."""
        return len(self._cells), len(self.log)

    def append(self, codes: Ints) -> None:
        self._cells.append(codes)

    def widen(self, width: int, code: int) -> None:
        self._cells.widen(width, code)

    def set(self, rows: Ints, columns: Ints, codes: Ints) -> None:
        """Write cells, and log those that change."""
        before = self.cells[rows, columns]
        self.log.append(np.column_stack((rows, columns, before))[before != codes])
        self.cells[rows, columns] = codes

    def edited(self, since: TableVersion, until: int, first_row: int = 0) -> Ints:
        """Return the sorted rows that existed at `since`, and were edited between then and edit `until`."""
        rows = self.log.view[since[1] : until, 0].astype(np.int64)
        return distinct(rows[(rows >= first_row) & (rows < since[0])])

    def as_of(self, rows: Ints, edits: int) -> Ints:
        """Return the values of the sorted rows as they were after the first `edits` edits."""
        values = self.cells[rows]
        later = self.log.view[edits:]
        if len(later) and len(rows):
            positions = np.minimum(np.searchsorted(rows, later[:, 0]), len(rows) - 1)
            hit = rows[positions] == later[:, 0]
            cells, first = np.unique(positions[hit] * values.shape[1] + later[hit, 1], return_index=True)
            values.reshape(-1)[cells] = later[hit, 2][first]
        return values


class Follower(ABC):
    """A statistic of a table from `first_row` on, which catches up by reading only what changed.

    It is a function of the table alone, so any process can build it or drop it at any time.
    """

    def __init__(self, first_row: int = 0) -> None:
        self.first_row = first_row
        self.mark: TableVersion = (first_row, 0)

    @abstractmethod
    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        """Take in (+1) or take back (-1) rows with these values."""

    def revise(self, rows: Ints, before: Ints, after: Ints) -> None:
        """Take in an edit of rows that were counted already."""
        self.update(rows, before, -1)
        self.update(rows, after, 1)

    def follow(
        self, table: CodedTable, until: TableVersion | None = None, view: View = lambda _, values: values
    ) -> None:
        """Catch up with the table, or with its version `until`. `view` transforms what `update` gets."""
        until = until or table.mark
        if until == self.mark:
            return
        rows_seen, edits = self.mark
        edited = table.edited(self.mark, until[1], self.first_row) if edits < until[1] else NO_ROWS
        if len(edited):
            before = view(edited, table.as_of(edited, edits))
            after = view(edited, table.as_of(edited, until[1]))
            self.revise(edited, before, after)
        for rows in in_chunks(rows_seen, until[0]):
            unedited = until[1] == len(table.log)
            values = table.cells[rows[0] : rows[-1] + 1] if unedited else table.as_of(rows, until[1])
            self.update(rows, view(rows, values), 1)
        self.mark = until
