"""A coded table that remembers its edits, and the base of everything that follows one."""

from abc import ABC, abstractmethod

import numpy as np

from ihc_dagster.engine.coded.arrays import Growing, Ints, distinct

Mark = tuple[int, int]
"""A moment in a table's life: how many rows and how many edits it had."""

CHUNK_ROWS = 1 << 17


class Table:
    def __init__(self, width: int) -> None:
        self._cells = Growing(np.int32, width)
        self.log = Growing(np.int32, 3)  # row, column, the code before

    def __len__(self) -> int:
        return len(self._cells)

    @property
    def cells(self) -> Ints:
        return self._cells.view

    @property
    def mark(self) -> Mark:
        return len(self._cells), len(self.log)

    def append(self, codes: Ints) -> None:
        self._cells.append(codes)

    def widen(self, width: int, code: int) -> None:
        self._cells.widen(width, code)

    def set(self, rows: Ints, columns: Ints, codes: Ints) -> None:
        before = self.cells[rows, columns]
        self.log.append(np.column_stack((rows, columns, before))[before != codes])
        self.cells[rows, columns] = codes

    def as_of(self, rows: Ints, edits: int) -> Ints:
        """The sorted rows as they were after the first `edits` edits."""
        values = self.cells[rows]
        later = self.log.view[edits:]
        if len(later) and len(rows):
            places = np.minimum(np.searchsorted(rows, later[:, 0]), len(rows) - 1)
            hit = rows[places] == later[:, 0]
            cells, first = np.unique(places[hit] * values.shape[1] + later[hit, 1], return_index=True)
            values.reshape(-1)[cells] = later[hit, 2][first]
        return values


class Follower(ABC):
    """A statistic of a table from `first_row` on, which catches up by reading only what changed.

    It is a function of the table alone, so any process can build it or drop it at any time.
    """

    def __init__(self, first_row: int = 0) -> None:
        self.first_row = first_row
        self.mark: Mark = (first_row, 0)

    @abstractmethod
    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        """Take in (+1) or take back (-1) rows with these values."""

    def follow(self, table: Table, until: Mark | None = None) -> None:
        until = until or table.mark
        if until == self.mark:
            return
        seen, edits = self.mark
        if edits < until[1] and seen > self.first_row:
            edited = table.log.view[edits : until[1], 0].astype(np.int64)
            edited = distinct(edited[(edited >= self.first_row) & (edited < seen)])
            self.update(edited, table.as_of(edited, edits), -1)
            self.update(edited, table.as_of(edited, until[1]), 1)
        for start in range(seen, until[0], CHUNK_ROWS):
            stop = min(start + CHUNK_ROWS, until[0])
            rows = np.arange(start, stop)
            unedited = until[1] == len(table.log)
            self.update(rows, table.cells[start:stop] if unedited else table.as_of(rows, until[1]), 1)
        self.mark = until
