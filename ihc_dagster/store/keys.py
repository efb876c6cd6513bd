"""Finding rows by their key, through a cache of the keys alone."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.keys import keys_of
from ihc_dagster.changes.texts import joined, mask
from ihc_dagster.store import rows
from ihc_dagster.store.database import Numbers, checksum, driver_cursor, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.tables import spool

PIECE_ROWS = 1 << 16
_BOUND = 100
"""So many bytes of a piece's lowest and highest key are kept."""
Piece = tuple[int, pa.Array]
"""The number of a row, and the keys from that row on."""


def _bounds(keys: pa.Array) -> list[bytes]:
    return [bound.as_py().encode()[:_BOUND] for bound in pc.min_max(keys).values()]


def write(connection: sa.Connection, dataset: DatasetRecord, first_row: int, keys: pa.Array) -> None:
    for start in range(0, len(keys), PIECE_ROWS):
        piece = keys[start : start + PIECE_ROWS]
        content = spool.packed(pa.table([piece], [""]))
        place = dataset.id, list(dataset.key_columns), first_row + start, len(piece)
        driver_cursor(connection).execute(
            "INSERT INTO ihc.keys VALUES (%s, %s::int[], %s, %s, %b, %b, %b, %b)",
            (*place, *_bounds(piece), content, checksum(content)),
        )


def _cached_rows(connection: sa.Connection, dataset: DatasetRecord) -> int:
    query = """SELECT first_row + rows FROM ihc.keys
               WHERE dataset = :dataset AND columns = CAST(:key AS int[]) ORDER BY first_row DESC LIMIT 1"""
    return int(sql(connection, query, dataset=dataset.id, key=list(dataset.key_columns)).scalar() or 0)


def _from_record(connection: sa.Connection, dataset: DatasetRecord, start: int, stop: int) -> Iterator[Piece]:
    for piece in rows.pieces(connection, dataset, np.arange(start, stop)):
        yield start, keys_of(piece, dataset.key_columns)
        start += len(piece)


def catch_up(connection: sa.Connection, dataset: DatasetRecord, stop: int) -> None:
    """For rows from before the dataset had this key. Needs the intake's lock."""
    for start, keys in _from_record(connection, dataset, _cached_rows(connection, dataset), stop):
        write(connection, dataset, start, keys)


def _from_cache(
    connection: sa.Connection, dataset: DatasetRecord, stop: int, among: pa.Array | None
) -> Iterator[Piece]:
    """The pieces that may have some of these keys. A damaged one comes last, from the record."""
    bounds = (b"", b"") if among is None else _bounds(among)
    found = driver_cursor(connection).stream(
        """SELECT first_row, rows, keys, checksum FROM ihc.keys
           WHERE dataset = %s AND columns = %s::int[] AND first_row < %s
             AND (%s OR highest >= %b AND lowest <= %b) ORDER BY first_row""",
        (dataset.id, list(dataset.key_columns), stop, among is None, *bounds),
    )
    damaged = []
    for start, count, content, expected in found:
        if checksum(content) == expected:
            yield start, joined(spool.unpacked(content).columns)[: stop - start]
        else:
            damaged.append((start, min(start + count, stop)))
    for span in damaged:
        yield from _from_record(connection, dataset, *span)


def versions(
    connection: sa.Connection, dataset: DatasetRecord, stop: int, among: pa.Array | None = None
) -> tuple[pa.Array, Numbers]:
    """The keys and the numbers of the first `stop` rows, removed ones too: all, or those with these keys.

    Keys are as `changes.keys.key_texts` gives them. The rows come in no fixed order.
    """
    if among is not None and not len(among):
        return joined([]), np.zeros(0, np.int64)
    uncached = _from_record(connection, dataset, _cached_rows(connection, dataset), stop)
    keys, numbers = [], [np.zeros(0, np.int64)]
    for own, rows_of in _gathered(chain(_from_cache(connection, dataset, stop, among), uncached), among):
        if among is not None:
            asked = mask(pc.is_in(own, among.cast(own.type)))
            own, rows_of = own.filter(asked), rows_of[asked]
        keys.append(own)
        numbers.append(rows_of)
    return joined(keys), np.concatenate(numbers)


def _gathered(pieces: Iterable[Piece], among: pa.Array | None) -> Iterator[tuple[pa.Array, Numbers]]:
    """In runs that fit the memory, and outweigh hashing the keys that are asked for."""
    keys, numbers, size = [], [], 0
    for start, own in pieces:
        keys.append(own)
        numbers.append(start + np.arange(len(own)))
        if (size := size + len(own)) >= max(8 * PIECE_ROWS, 0 if among is None else len(among)):
            yield joined(keys), np.concatenate(numbers)
            keys, numbers, size = [], [], 0
    if keys:
        yield joined(keys), np.concatenate(numbers)
