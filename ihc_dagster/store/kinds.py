"""The types that rows came in with: a schema for a source that states one, and the kind of each cell."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.tables.kinds import Kind

_UNKNOWN = -1


def packed(kinds: pa.Table) -> bytes:
    """A byte a cell, column after column, in zstd."""
    cells = np.concatenate([column.to_numpy() for column in kinds.columns])
    return bytes(pa.compress(cells.tobytes(), "zstd", asbytes=True))


def write(
    connection: sa.Connection, dataset: Dataset, start: int, pieces: Iterable[tuple[int, bytes]]
) -> None:
    for count, data in pieces:
        query = "INSERT INTO ihc.kinds VALUES (:dataset, :start, :count, :data)"
        sql(connection, query, dataset=dataset.id, start=start, count=count, data=data)
        start += count


class Kinds:
    """Those of a dataset's first `rows` rows. It is false if none of them came with types."""

    def __init__(self, connection: sa.Connection, dataset: Dataset, rows: int) -> None:
        where = "dataset = :dataset AND first_row < :rows"
        pieces = f"SELECT first_row, rows, kinds FROM ihc.kinds WHERE {where} ORDER BY 1"
        schemas = f"SELECT types FROM ihc.sources WHERE {where} AND types IS NOT NULL ORDER BY first_row"
        self._pieces = sql(connection, pieces, dataset=dataset.id, rows=rows).all()
        self._width = len(dataset.columns)
        self.schemas = [
            pa.ipc.read_schema(pa.py_buffer(data))
            for data in dict.fromkeys(sql(connection, schemas, dataset=dataset.id, rows=rows).scalars())
        ]
        counts = np.zeros((self._width, len(Kind)), int)
        for _, count, data in self._pieces:
            counts += [np.bincount(column, minlength=len(Kind)) for column in self._unpacked(count, data)]
        self.seen = [set(map(Kind, np.flatnonzero(column).tolist())) for column in counts]
        self._usual = counts[:, 1:].argmax(axis=1) + 1

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def _unpacked(self, count: int, data: bytes) -> np.ndarray:
        return np.frombuffer(pa.decompress(data, count * self._width, "zstd"), np.int8).reshape(
            self._width, count
        )

    def beside(self, parts: Iterable[Sequence[pa.Table]]) -> Iterator[tuple[pa.Table, pa.Table]]:
        """The cleaned rows with their kinds, from the observed and the cleaned rows in order.

        A cell that was repaired, or came from a file without types, takes its column's usual kind.
        """
        start = 0
        for observed, cleaned in parts:
            stop = start + len(cleaned)
            kinds = np.full((self._width, len(cleaned)), _UNKNOWN, np.int8)
            for first, count, data in self._pieces:
                if (low := max(first, start)) < (high := min(first + count, stop)):
                    kinds[:, low - start : high - start] = self._unpacked(count, data)[
                        :, low - first : high - first
                    ]
            for at, (own, old, new) in enumerate(zip(kinds, observed.columns, cleaned.columns, strict=True)):
                open_ = (own == _UNKNOWN) | pc.not_equal(old, new).to_numpy()
                own[open_] = np.where(pc.equal(new, "").to_numpy()[open_], Kind.NULL, self._usual[at])
            yield cleaned, pa.table(list(kinds), names=cleaned.column_names)
            start = stop
