"""The table `kinds`: the type that each cell came with, so that an export can give it back.

Cells are stored as text. For rows from a format with types, each cell's `CellKind` is kept here as one byte.
"""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.texts import to_mask
from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.tables.kinds import UNKNOWN_KIND, CellKind

_TYPE_NAMES = (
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
"""What users are shown for each `CellKind` after `CellKind.NULL`."""
_UNPACKED_PIECES = 8


class PackedKinds(NamedTuple):
    """The kinds of consecutive versions as they are stored: a byte a cell, column after column, in zstd."""

    first_row: int
    rows: int
    width: int
    content: bytes

    @classmethod
    def pack(cls, dataset: DatasetRecord, first_row: int, kinds: np.ndarray) -> "PackedKinds":
        """Compress a matrix of the shape [rows, the dataset's columns]."""
        content = bytes(pa.compress(kinds.T.tobytes(), "zstd", asbytes=True))
        return cls(first_row, len(kinds), len(dataset.columns), content)

    def unpack(self) -> np.ndarray:
        """Return the kinds in the shape [width, rows]."""
        content = pa.decompress(self.content, self.rows * self.width, "zstd")
        return np.frombuffer(content, np.int8).reshape(self.width, self.rows)


def write(connection: sa.Connection, dataset: DatasetRecord, pieces: Iterable[PackedKinds]) -> None:
    """Store the kinds of new versions."""
    statement = "INSERT INTO ihc.kinds VALUES (:dataset, :first_row, :rows, :content, :width)"
    for piece in pieces:
        sql(connection, statement, dataset=dataset.id, **piece._asdict())


def delete_from_row(connection: sa.Connection, dataset: DatasetRecord, start: int) -> None:
    """Delete the kinds of the versions from `start` on, which must be the first version of a source."""
    statement = "DELETE FROM ihc.kinds WHERE dataset = :dataset AND first_row >= :start"
    sql(connection, statement, dataset=dataset.id, start=start)


def latest_type_names(connection: sa.Connection, dataset: DatasetRecord) -> list[str]:
    """Name the commonest type of each column, going by the latest rows that had types."""
    query = """SELECT first_row, rows, width, kinds FROM ihc.kinds WHERE dataset = :dataset
               ORDER BY first_row DESC LIMIT 1"""
    names = ["text"] * len(dataset.columns)
    latest = sql(connection, query, dataset=dataset.id).first()
    if latest is not None:
        for column, kinds in enumerate(PackedKinds(*latest).unpack()[: len(names)]):
            counts_without_null = _count_kinds(kinds)[1:]
            names[column] = _TYPE_NAMES[counts_without_null.argmax()]
    return names


def unpack_schema(types: bytes, width: int) -> pa.Schema:
    """Read a source's `types` for this many columns. Those that the source did not have get the null type."""
    schema = pa.ipc.read_schema(pa.py_buffer(types))
    padding = [pa.field("", pa.null())] * width
    return pa.schema([*schema, *padding][:width], schema.metadata)


def _count_kinds(column: np.ndarray) -> np.ndarray:
    """Count a column's cells of each `CellKind`, and leave out those of `UNKNOWN_KIND`."""
    return np.bincount(column - UNKNOWN_KIND, minlength=len(CellKind) + 1)[1:]


class StoredKinds:
    """The kinds of a dataset's versions below `stop`. It is false if none of those came with types.

    Attributes:
        schemas: The distinct Arrow schemas that the sources of those versions stated.
    """

    def __init__(
        self, connection: sa.Connection, dataset: DatasetRecord, stop: int, width: int | None = None
    ) -> None:
        self._width = width or len(dataset.columns)
        query = """SELECT first_row, rows, width, kinds FROM ihc.kinds
                   WHERE dataset = :dataset AND first_row < :stop ORDER BY 1"""
        self._pieces = [PackedKinds(*row) for row in sql(connection, query, dataset=dataset.id, stop=stop)]
        self._first_rows = np.array([piece.first_row for piece in self._pieces], np.int64)
        self._unpacked = lru_cache(maxsize=_UNPACKED_PIECES)(self._unpack)
        stated_types = sources.stated_types(connection, dataset, stop)
        self.schemas = [unpack_schema(types, self._width) for types in stated_types]

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def _unpack(self, index: int) -> np.ndarray:
        """Return a piece in the shape [columns, rows]. Columns that were added since it came are null."""
        piece = self._pieces[index]
        added_columns = np.full((max(self._width - piece.width, 0), piece.rows), CellKind.NULL, np.int8)
        return np.vstack((piece.unpack(), added_columns))[: self._width]

    @cached_property
    def _counts(self) -> np.ndarray:
        """The number of cells of each kind, in the shape [columns, kinds]."""
        counts = np.zeros((self._width, len(CellKind)), int)
        for index in range(len(self._pieces)):
            counts += [_count_kinds(column) for column in self._unpacked(index)]
        return counts

    @cached_property
    def seen(self) -> list[set[CellKind]]:
        """The kinds that occur in each column."""
        return [set(map(CellKind, np.flatnonzero(counts).tolist())) for counts in self._counts]

    def of_versions(self, versions: Ints) -> np.ndarray:
        """Return kinds in the shape [columns, versions]. A format without types gives `UNKNOWN_KIND`."""
        kinds = np.full((self._width, len(versions)), UNKNOWN_KIND, np.int8)
        piece_indexes = np.searchsorted(self._first_rows, versions, "right") - 1
        for index in np.unique(piece_indexes[piece_indexes >= 0]).tolist():
            piece = self._pieces[index]
            in_piece = (piece_indexes == index) & (versions < piece.first_row + piece.rows)
            kinds[:, in_piece] = self._unpacked(index)[:, versions[in_piece] - piece.first_row]
        return kinds

    def of_cleaned(self, versions: Ints, raw: pa.Table, cleaned: pa.Table) -> pa.Table:
        """Return the kind of each cleaned cell.

        A cell that was repaired, or came from a file without types, takes its column's commonest kind.
        """
        kinds = self.of_versions(versions)
        commonest = self._counts[:, 1:].argmax(axis=1) + 1  # `CellKind.NULL` is left out.
        for column, (column_kinds, old, new) in enumerate(
            zip(kinds, raw.columns, cleaned.columns, strict=True)
        ):
            needs_kind = (column_kinds == UNKNOWN_KIND) | pc.not_equal(old, new).to_numpy()
            is_empty = pc.equal(new, "").to_numpy()
            column_kinds[needs_kind] = np.where(is_empty[needs_kind], CellKind.NULL, commonest[column])
            if {CellKind.BOOLEAN, CellKind.WHOLE} <= self.seen[column]:  # A flag has come in both formats.
                is_word = to_mask(pc.is_in(pc.utf8_lower(new), pa.array(["true", "false"])))
                is_digit = to_mask(pc.is_in(new, pa.array(["0", "1"])))
                column_kinds[needs_kind & is_word] = CellKind.BOOLEAN
                column_kinds[needs_kind & is_digit] = CellKind.WHOLE
        return pa.table(list(kinds), names=cleaned.column_names)
