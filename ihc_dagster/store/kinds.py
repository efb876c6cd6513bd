"""The types that rows came in with: a schema for a source that states one, and the kind of each cell."""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.texts import mask
from ihc_dagster.store.database import Numbers, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.tables.kinds import UNKNOWN_KIND, Kind

_NAMES = (
    "text",
    "integer",
    "float",
    "decimal",
    "boolean",
    "date",
    "timestamp",
    "time",
    "duration",
    "bytes",
    "nested",
)


def packed(kinds: np.ndarray) -> bytes:
    """Store a matrix of rows by columns as a byte a cell, column after column, in zstd."""
    return bytes(pa.compress(kinds.T.tobytes(), "zstd", asbytes=True))


def _counted(column: np.ndarray) -> np.ndarray:
    """Count the cells of each kind."""
    return np.bincount(column - UNKNOWN_KIND, minlength=len(Kind) + 1)[1:]


def _unpacked(count: int, width: int, data: bytes) -> np.ndarray:
    return np.frombuffer(pa.decompress(data, count * width, "zstd"), np.int8).reshape(width, count)


def write(
    connection: sa.Connection, dataset: DatasetRecord, pieces: Iterable[tuple[int, int, bytes]]
) -> None:
    """Each piece is its first row, its number of rows, and their `packed` kinds."""
    for start, count, data in pieces:
        query = "INSERT INTO ihc.kinds VALUES (:dataset, :start, :count, :data, :width)"
        sql(
            connection,
            query,
            dataset=dataset.id,
            start=start,
            count=count,
            data=data,
            width=len(dataset.columns),
        )


def schema_of(data: bytes, width: int) -> pa.Schema:
    """A source's stored schema for this many columns. Those that it did not have are of the null type."""
    schema = pa.ipc.read_schema(pa.py_buffer(data))
    return pa.schema([*schema, *[pa.field("", pa.null())] * width][:width], schema.metadata)


class Kinds:
    """Those of a dataset's first `rows` rows. It is false if none of them came with types."""

    def __init__(
        self, connection: sa.Connection, dataset: DatasetRecord, rows: int, width: int | None = None
    ) -> None:
        where, self._width = "dataset = :dataset AND first_row < :rows", width or len(dataset.columns)
        pieces = f"SELECT first_row, rows, width, kinds FROM ihc.kinds WHERE {where} ORDER BY 1"
        schemas = f"""SELECT types FROM ihc.sources WHERE {where} AND types IS NOT NULL GROUP BY 1
                      ORDER BY sum(rows) = 0, min(number)"""
        self._pieces = sql(connection, pieces, dataset=dataset.id, rows=rows).all()
        self._firsts = np.array([piece.first_row for piece in self._pieces], np.int64)
        self._piece = lru_cache(maxsize=8)(self._unpack)
        stated = sql(connection, schemas, dataset=dataset.id, rows=rows).scalars()
        self.schemas = [schema_of(data, self._width) for data in stated]

    @cached_property
    def _counts(self) -> np.ndarray:
        """[columns, kinds]"""
        counts = np.zeros((self._width, len(Kind)), int)
        for piece in range(len(self._pieces)):
            counts += list(map(_counted, self._piece(piece)))
        return counts

    @cached_property
    def seen(self) -> list[set[Kind]]:
        return [set(map(Kind, np.flatnonzero(column).tolist())) for column in self._counts]

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def _unpack(self, piece: int) -> np.ndarray:
        _, count, width, data = self._pieces[piece]
        kinds = _unpacked(count, width, data)
        return np.vstack((kinds, np.full((max(self._width - width, 0), count), Kind.NULL, np.int8)))[
            : self._width
        ]

    def of(self, rows: Numbers) -> np.ndarray:
        """[columns, rows]; `UNKNOWN_KIND` for a row from a format without types."""
        kinds = np.full((self._width, len(rows)), UNKNOWN_KIND, np.int8)
        pieces = np.searchsorted(self._firsts, rows, "right") - 1
        for piece in np.unique(pieces[pieces >= 0]).tolist():
            first, count, *_ = self._pieces[piece]
            own = (pieces == piece) & (rows < first + count)
            kinds[:, own] = self._piece(piece)[:, rows[own] - first]
        return kinds

    def cleaned(self, rows: Numbers, observed: pa.Table, cleaned: pa.Table) -> pa.Table:
        """A cell that was repaired, or came from a file without types, takes its column's usual kind."""
        kinds = self.of(rows)
        usual = self._counts[:, 1:].argmax(axis=1) + 1
        for at, (own, old, new) in enumerate(zip(kinds, observed.columns, cleaned.columns, strict=True)):
            open_ = (own == UNKNOWN_KIND) | pc.not_equal(old, new).to_numpy()
            own[open_] = np.where(pc.equal(new, "").to_numpy()[open_], Kind.NULL, usual[at])
            if {Kind.BOOLEAN, Kind.WHOLE} <= self.seen[at]:  # A flag that came in both formats.
                own[open_ & mask(pc.is_in(pc.utf8_lower(new), pa.array(["true", "false"])))] = Kind.BOOLEAN
                own[open_ & mask(pc.is_in(new, pa.array(["0", "1"])))] = Kind.WHOLE
        return pa.table(list(kinds), names=cleaned.column_names)


def latest(connection: sa.Connection, dataset: DatasetRecord) -> list[str]:
    """The name of each column's type, going by the latest rows that had types."""
    query = (
        "SELECT rows, width, kinds FROM ihc.kinds WHERE dataset = :dataset ORDER BY first_row DESC LIMIT 1"
    )
    names = ["text"] * len(dataset.columns)
    for count, width, data in sql(connection, query, dataset=dataset.id):
        for place, column in enumerate(_unpacked(count, width, data)[: len(names)]):
            names[place] = _NAMES[_counted(column)[1:].argmax()]
    return names
