"""Finding rows by their key, through a cache of that column alone."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.feed.changes import joined
from ihc_dagster.store import rows
from ihc_dagster.store.database import Numbers, driver_cursor, sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.tables import spool

PIECE_ROWS = 1 << 16
_BOUND = 100
"""So many characters of a piece's lowest and highest key are kept."""


def _bounds(keys: pa.Array) -> list[str]:
    return [bound.as_py()[:_BOUND] for bound in pc.min_max(keys).values()]


def write(connection: sa.Connection, dataset: Dataset, first_row: int, keys: pa.Array) -> None:
    for start in range(0, len(keys), PIECE_ROWS):
        piece = keys[start : start + PIECE_ROWS]
        driver_cursor(connection).execute(
            "INSERT INTO ihc.keys VALUES (%s, %s, %s, %s, %s, %s, %b)",
            (
                dataset.id,
                dataset.key,
                first_row + start,
                len(piece),
                *_bounds(piece),
                spool.packed(pa.table([piece], [""])),
            ),
        )


def _cached_rows(connection: sa.Connection, dataset: Dataset) -> int:
    query = """SELECT first_row + rows FROM ihc.keys WHERE (dataset, col) = (:dataset, :key)
               ORDER BY first_row DESC LIMIT 1"""
    return int(sql(connection, query, dataset=dataset.id, key=dataset.key).scalar() or 0)


def _uncached(connection: sa.Connection, dataset: Dataset, stop: int) -> Iterator[tuple[int, pa.Array]]:
    start = _cached_rows(connection, dataset)
    for piece in rows.pieces(connection, dataset, np.arange(start, stop)):
        yield start, joined([piece.column(dataset.key)])
        start += len(piece)


def catch_up(connection: sa.Connection, dataset: Dataset, stop: int) -> None:
    """For rows from before the dataset had this key. Needs the intake's lock."""
    for start, keys in _uncached(connection, dataset, stop):
        write(connection, dataset, start, keys)


def versions(
    connection: sa.Connection, dataset: Dataset, stop: int, among: pa.Array | None = None
) -> tuple[pa.Array, Numbers]:
    """The keys and the numbers of the first `stop` rows, removed ones too: all, or those with these keys."""
    if among is not None and not len(among):
        return joined([]), np.zeros(0, np.int64)
    found = driver_cursor(connection).stream(
        """SELECT first_row, keys FROM ihc.keys WHERE (dataset, col) = (%s, %s) AND first_row < %s
           AND (%s OR highest >= %s AND lowest <= %s) ORDER BY first_row""",
        (dataset.id, dataset.key, stop, among is None, *(("", "") if among is None else _bounds(among))),
    )
    cached = ((start, joined(spool.unpacked(data).columns)[: stop - start]) for start, data in found)
    keys, numbers = [], [np.zeros(0, np.int64)]
    for own, rows_of in _gathered(chain(cached, _uncached(connection, dataset, stop)), among):
        if among is not None:
            asked = pc.is_in(own, among.cast(own.type))
            own, rows_of = own.filter(asked), rows_of[asked.to_numpy(zero_copy_only=False)]
        keys.append(own)
        numbers.append(rows_of)
    return joined(keys), np.concatenate(numbers)


def _gathered(
    pieces: Iterable[tuple[int, pa.Array]], among: pa.Array | None
) -> Iterator[tuple[pa.Array, Numbers]]:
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
