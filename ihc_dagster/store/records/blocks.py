"""The table `blocks`: the cells of every row version as they came in, written and read in bulk.

A block is one text with up to `BLOCK_ROWS` consecutive versions of one source. Each cell ends in U+001F, and
each row has one more cell, which is U+001E. If the data has either character, both are followed by a random
token. SQL can read the blocks too, through the view `observed`.
"""

import math
import secrets
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa
from psycopg.copy import QueuedLibpqWriter

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.store.postgres.statements import driver_cursor, integer_columns, sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.tables.input_table import text_bytes

BLOCK_ROWS = 1024
BLOCK_BYTES = 1 << 20
PIECE_CELLS = 500_000
PIECE_BYTES = 1 << 27
"""These bound each of the tables that `read_pieces` yields."""
SCATTERED_PIECES = 10
"""Versions in no order need every block for each piece, so this many of their pieces are fetched at once."""
_SCATTERED_BLOCKS = 3
"""Versions count as in no order if they lie in more than this many times the blocks that they would fill."""
_BLOCKS_PER_QUERY = 64
_CELL_END = "\x1f"
_ROW_END = "\x1e"


def _cut_points(row_bytes: Ints, max_rows: int, max_bytes: int) -> list[int]:
    """Cut rows into runs within both limits. Return where each run begins, and where the last one ends.

    A row that is over the limit by itself makes a run of its own.
    """
    byte_ends = np.cumsum(row_bytes)
    cuts = [0]
    while cuts[-1] < len(row_bytes):
        start = cuts[-1]
        bytes_before = byte_ends[start] - row_bytes[start]
        stop = int(np.searchsorted(byte_ends, bytes_before + max_bytes, "right"))
        stop = min(stop, start + max_rows)
        cuts.append(max(stop, start + 1))
    return cuts


def write(
    connection: sa.Connection, dataset: DatasetRecord, first_row: int, chunks: Iterable[pa.Table]
) -> int:
    """Store rows as the versions from `first_row` on, and return how many there were.

    All chunks go in one COPY, so the server loads a chunk while the next is read. The connection can run no
    other statement meanwhile.
    """
    next_row = first_row
    cursor = driver_cursor(connection)
    with cursor.copy("COPY ihc.blocks FROM STDIN (FORMAT binary)", writer=QueuedLibpqWriter(cursor)) as copy:
        copy.set_types(["int4", "int8", "int4", "int4", "int4", "text", "bytea"])
        for chunk in chunks:
            width = chunk.num_columns
            token = ""
            lines = _join_cells(chunk, token)
            if _has_separators_in_cells(lines, width):
                token = secrets.token_hex(8)
                lines = _join_cells(chunk, token)
            cuts = _cut_points(pc.binary_length(lines).to_numpy(), BLOCK_ROWS, BLOCK_BYTES)
            for start, stop in pairwise(cuts):
                text = text_bytes(lines[start:stop])
                copy.write_row((dataset.id, next_row + start, stop - start, width, len(text), token, text))
            next_row += len(chunk)
    return next_row - first_row


def _join_cells(chunk: pa.Table, token: str) -> pa.Array:
    """Return the stored text of each row."""
    columns = [column.cast(pa.large_string()) for column in chunk.columns]
    row_end = pa.scalar(_ROW_END + token, pa.large_string())
    nothing = pa.scalar("", pa.large_string())  # Joining it puts a separator after the row's end too.
    separator = pa.scalar(_CELL_END + token, pa.large_string())
    return pc.binary_join_element_wise(*columns, row_end, nothing, separator).combine_chunks()


def _has_separators_in_cells(lines: pa.Array, width: int) -> bool:
    """Tell whether the lines have more separators than joining gave them: one for each cell, and two more."""
    content = np.frombuffer(text_bytes(lines), np.uint8)
    separators = np.count_nonzero(content >> 1 == ord(_ROW_END) >> 1)  # The two differ in the last bit only.
    return bool(separators > (width + 2) * len(lines))


def empty_table(dataset: DatasetRecord) -> pa.Table:
    """Return a table with the dataset's columns and no rows."""
    return pa.table(dict.fromkeys(dataset.columns, pa.array([], pa.string())))


def read_range(connection: sa.Connection, dataset: DatasetRecord, first_row: int, count: int) -> pa.Table:
    """Return `count` consecutive versions as one table."""
    return read(connection, dataset, np.arange(first_row, first_row + count))


def read_one(connection: sa.Connection, dataset: DatasetRecord, version: int) -> list[str]:
    """Return the cells of one version."""
    return [column[0].as_py() for column in read_range(connection, dataset, version, 1).columns]


def read(connection: sa.Connection, dataset: DatasetRecord, versions: Ints) -> pa.Table:
    """Return these versions in this order, as one table."""
    return pa.concat_tables([empty_table(dataset), *read_pieces(connection, dataset, versions)])


def read_pieces(connection: sa.Connection, dataset: DatasetRecord, versions: Ints) -> Iterator[pa.Table]:
    """Yield these versions in this order, in tables of bounded cells and bytes."""
    if not len(versions):
        return
    first_rows, row_counts, byte_counts = _blocks_between(
        connection, dataset, int(versions.min()), int(versions.max())
    )
    piece_rows = max(1, PIECE_CELLS // len(dataset.columns))
    group_rows = piece_rows * SCATTERED_PIECES
    for group_start in range(0, len(versions), group_rows):
        group = versions[group_start : group_start + group_rows]
        blocks = np.searchsorted(first_rows, group, "right") - 1
        if not len(first_rows) or (group >= first_rows[blocks] + row_counts[blocks]).any():
            raise RuntimeError(
                f"The store lacks rows of {dataset.name} between {group.min()} and {group.max()}."
            )
        blocks_of_first_piece = len(np.unique(blocks[:piece_rows]))
        in_order = blocks_of_first_piece <= _SCATTERED_BLOCKS * math.ceil(piece_rows / BLOCK_ROWS)
        mean_row_bytes = -(-byte_counts[blocks] // row_counts[blocks])  # It is rounded up.
        cuts = _cut_points(mean_row_bytes, piece_rows if in_order else len(group), PIECE_BYTES)
        for start, stop in pairwise(cuts):
            fetched = _fetch(connection, dataset, group[start:stop], first_rows[blocks[start:stop]])
            for offset in range(0, len(fetched), piece_rows):
                yield fetched[offset : offset + piece_rows]


def _blocks_between(connection: sa.Connection, dataset: DatasetRecord, first: int, last: int) -> list[Ints]:
    """Return the first versions, the rows and the bytes of the blocks that cover these versions."""
    query = """SELECT first_row, rows, bytes FROM ihc.blocks
               WHERE dataset = :dataset AND first_row <= :last
                 AND first_row >= (SELECT max(first_row) FROM ihc.blocks
                                   WHERE dataset = :dataset AND first_row <= :first)"""
    return integer_columns(connection, query, 3, dataset=dataset.id, first=first, last=last)


def _fetch(connection: sa.Connection, dataset: DatasetRecord, versions: Ints, block_starts: Ints) -> pa.Table:
    """Read these versions, and each of their blocks once. `block_starts` names the block of each version."""
    width = len(dataset.columns)
    order = np.argsort(versions, kind="stable")
    sorted_versions = versions[order]
    first_rows, bounds = np.unique(block_starts[order], return_index=True)
    bounds = np.append(bounds, len(versions))

    parts = []
    for block, (block_width, token, text) in enumerate(_block_texts(connection, dataset, first_rows)):
        block_cells = pc.split_pattern(pa.array([text], pa.binary()), _CELL_END + token).flatten()
        rows_in_block = sorted_versions[bounds[block] : bounds[block + 1], None] - first_rows[block]
        cell_indexes = rows_in_block * (block_width + 1) + np.arange(width)
        # A block ends in a separator, so its last cell is empty. That stands for the columns added since.
        cell_indexes[:, block_width:] = len(block_cells) - 1
        parts.append(block_cells.take(cell_indexes.ravel()))
    cells = pa.concat_arrays(parts).view(pa.string())

    # The cells lie row after row, by version. Taking them column by column also restores the order asked for.
    row_offsets = np.empty(len(versions), np.int64)
    row_offsets[order] = np.arange(len(versions)) * width
    return pa.table([cells.take(row_offsets + column) for column in range(width)], list(dataset.columns))


def _block_texts(
    connection: sa.Connection, dataset: DatasetRecord, first_rows: Ints
) -> Iterator[tuple[int, str, bytes]]:
    """Yield the width, the token and the text of the blocks that begin at these sorted versions."""
    for start in range(0, len(first_rows), _BLOCKS_PER_QUERY):
        yield from driver_cursor(connection).execute(
            """SELECT width, token, textsend(cells) FROM ihc.blocks
               WHERE dataset = %s AND first_row = ANY(%s::bigint[]) ORDER BY first_row""",
            (dataset.id, first_rows[start : start + _BLOCKS_PER_QUERY].tolist()),
        )


def count_before(connection: sa.Connection, dataset: DatasetRecord, stop: int) -> int:
    """Count the stored versions below the number `stop`. That gives `stop` unless some are missing."""
    query = """SELECT coalesce(sum(least(rows, :stop - first_row)), 0)::bigint FROM ihc.blocks
               WHERE dataset = :dataset AND first_row < :stop"""
    return int(sql(connection, query, dataset=dataset.id, stop=stop).scalar_one())


def delete_from_row(connection: sa.Connection, dataset: DatasetRecord, start: int) -> None:
    """Delete the versions from `start` on, which must be the first version of a source."""
    statement = "DELETE FROM ihc.blocks WHERE dataset = :dataset AND first_row >= :start"
    sql(connection, statement, dataset=dataset.id, start=start)
