"""The table `keys`: a cache of every version's key, so that finding rows need not read whole blocks.

The keys are stored in pieces of consecutive versions. Each piece has its lowest and highest key, so that a
search can skip it, and a checksum. What is missing or damaged is read from the blocks.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.keys import keys_of
from ihc_dagster.changes.texts import concat_texts, to_mask
from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.store.postgres.statements import checksum, driver_cursor, sql
from ihc_dagster.store.records import blocks
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.tables import spool

PIECE_ROWS = 1 << 16
_SEARCH_ROWS = 8 * PIECE_ROWS
"""At least this many stored keys are searched at once."""
_BOUND_BYTES = 100
"""So many bytes of a piece's lowest and highest key are kept."""


class _KeyPiece(NamedTuple):
    """The keys of consecutive versions."""

    first_row: int
    keys: pa.Array


class KeyedVersions(NamedTuple):
    """Some versions, and the key of each."""

    keys: pa.Array
    versions: Ints


def write(connection: sa.Connection, dataset: DatasetRecord, first_row: int, keys: pa.Array) -> None:
    """Cache the keys of the versions from `first_row` on."""
    columns = list(dataset.key_columns)
    for start in range(0, len(keys), PIECE_ROWS):
        piece = keys[start : start + PIECE_ROWS]
        content = spool.serialize_table(pa.table([piece], [""]))
        lowest, highest = _bounds(piece)
        driver_cursor(connection).execute(
            "INSERT INTO ihc.keys VALUES (%s, %s::int[], %s, %s, %b, %b, %b, %b)",
            (dataset.id, columns, first_row + start, len(piece), lowest, highest, content, checksum(content)),
        )


def catch_up(connection: sa.Connection, dataset: DatasetRecord, stop: int) -> None:
    """Cache the keys of versions that were stored before the dataset had this key. Needs the intake lock."""
    for piece in _from_blocks(connection, dataset, _cached_count(connection, dataset), stop):
        write(connection, dataset, piece.first_row, piece.keys)


def delete_from_row(connection: sa.Connection, dataset: DatasetRecord, start: int) -> None:
    """Delete every piece that has a version from `start` on."""
    statement = "DELETE FROM ihc.keys WHERE dataset = :dataset AND first_row + rows > :start"
    sql(connection, statement, dataset=dataset.id, start=start)


def find_versions(
    connection: sa.Connection, dataset: DatasetRecord, stop: int, among: pa.Array | None = None
) -> KeyedVersions:
    """Return the versions below `stop`, removed ones too: all of them, or those with a key in `among`.

    Keys are as `changes.keys.key_texts` gives them. The versions come in no fixed order.
    """
    if among is not None and not len(among):
        return KeyedVersions(concat_texts([]), np.zeros(0, np.int64))
    cached = _from_cache(connection, dataset, stop, among)
    uncached = _from_blocks(connection, dataset, _cached_count(connection, dataset), stop)
    # Each search hashes all of `among`, so it must go through at least as many stored keys to be worth it.
    group_rows = _SEARCH_ROWS if among is None else max(_SEARCH_ROWS, len(among))

    key_parts = []
    version_parts = [np.zeros(0, np.int64)]
    for keys, versions in _in_groups(chain(cached, uncached), group_rows):
        if among is not None:
            is_wanted = to_mask(pc.is_in(keys, among.cast(keys.type)))
            keys = keys.filter(is_wanted)
            versions = versions[is_wanted]
        key_parts.append(keys)
        version_parts.append(versions)
    return KeyedVersions(concat_texts(key_parts), np.concatenate(version_parts))


def _bounds(keys: pa.Array) -> list[bytes]:
    """Return the beginnings of the lowest and the highest key."""
    return [bound.as_py().encode()[:_BOUND_BYTES] for bound in pc.min_max(keys).values()]


def _cached_count(connection: sa.Connection, dataset: DatasetRecord) -> int:
    """Count the first versions whose keys are cached under the dataset's present key columns."""
    query = """SELECT first_row + rows FROM ihc.keys
               WHERE dataset = :dataset AND columns = CAST(:key AS int[]) ORDER BY first_row DESC LIMIT 1"""
    return int(sql(connection, query, dataset=dataset.id, key=list(dataset.key_columns)).scalar() or 0)


def _from_blocks(
    connection: sa.Connection, dataset: DatasetRecord, start: int, stop: int
) -> Iterator[_KeyPiece]:
    for cells in blocks.read_pieces(connection, dataset, np.arange(start, stop)):
        yield _KeyPiece(start, keys_of(cells, dataset.key_columns))
        start += len(cells)


def _from_cache(
    connection: sa.Connection, dataset: DatasetRecord, stop: int, among: pa.Array | None
) -> Iterator[_KeyPiece]:
    """Yield the cached pieces that may have some of these keys.

    Damaged pieces are read from the blocks. They come last, since the connection is busy until then.
    """
    lowest, highest = (b"", b"") if among is None else _bounds(among)
    pieces = driver_cursor(connection).stream(
        """SELECT first_row, rows, keys, checksum FROM ihc.keys
           WHERE dataset = %s AND columns = %s::int[] AND first_row < %s
             AND (%s OR highest >= %b AND lowest <= %b) ORDER BY first_row""",
        (dataset.id, list(dataset.key_columns), stop, among is None, lowest, highest),
    )
    damaged_ranges = []
    for first_row, count, content, stored_checksum in pieces:
        if checksum(content) == stored_checksum:
            keys = concat_texts(spool.deserialize_table(content).columns)
            yield _KeyPiece(first_row, keys[: stop - first_row])
        else:
            damaged_ranges.append((first_row, min(first_row + count, stop)))
    for start, end in damaged_ranges:
        yield from _from_blocks(connection, dataset, start, end)


def _in_groups(pieces: Iterable[_KeyPiece], group_rows: int) -> Iterator[KeyedVersions]:
    """Join the pieces into groups of about `group_rows` versions, so that not all are in memory at once."""
    keys = []
    versions = []
    size = 0
    for piece in pieces:
        keys.append(piece.keys)
        versions.append(piece.first_row + np.arange(len(piece.keys)))
        size += len(piece.keys)
        if size >= group_rows:
            yield KeyedVersions(concat_texts(keys), np.concatenate(versions))
            keys = []
            versions = []
            size = 0
    if keys:
        yield KeyedVersions(concat_texts(keys), np.concatenate(versions))
