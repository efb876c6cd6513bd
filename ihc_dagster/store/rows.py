"""Observed rows, in and out in bulk. They are kept in blocks of text, which SQL can read too."""

import secrets
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa
from psycopg.copy import QueuedLibpqWriter

from ihc_dagster.store.database import Numbers, driver_cursor, numbers
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.tables.input_table import text_bytes

BLOCK_ROWS, BLOCK_BYTES = 1024, 1 << 20
CHUNK_CELLS, CHUNK_BYTES = 500_000, 1 << 27
SCATTERED = 10
"""Rows in no order need every block for each piece, so their pieces are this much larger."""
_READ_BLOCKS = 64
_CELL, _ROW = "\x1f", "\x1e"


def _cuts(sizes: Numbers, most_rows: int, most_bytes: int) -> list[int]:
    """Where runs of rows of these sizes begin, and the last one ends."""
    ends, cuts = np.cumsum(sizes), [0]
    while (start := cuts[-1]) < len(sizes):
        fitting = int(np.searchsorted(ends, ends[start] - sizes[start] + most_bytes, "right"))
        cuts.append(max(min(fitting, start + most_rows), start + 1))
    return cuts


def _lines(chunk: pa.Table, token: str) -> pa.Array:
    parts = (pa.scalar(text, pa.large_string()) for text in (_ROW + token, "", _CELL + token))
    cells = (column.cast(pa.large_string()) for column in chunk.columns)
    return pc.binary_join_element_wise(*cells, *parts).combine_chunks()


def write(
    connection: sa.Connection, dataset: DatasetRecord, first_row: int, chunks: Iterable[pa.Table]
) -> int:
    """Returns the number of rows. It is one COPY, so the server loads a chunk while the next is read."""
    row, cursor = first_row, driver_cursor(connection)
    with cursor.copy("COPY ihc.blocks FROM STDIN (FORMAT binary)", writer=QueuedLibpqWriter(cursor)) as copy:
        copy.set_types(["int4", "int8", "int4", "int4", "int4", "text", "bytea"])
        for chunk in chunks:
            width, token, lines = chunk.num_columns, "", _lines(chunk, "")
            # Each row brings as many of the two characters as it has cells, and two more.
            if np.count_nonzero(np.frombuffer(text_bytes(lines), np.uint8) >> 1 == 15) > (width + 2) * len(
                chunk
            ):
                lines = _lines(chunk, token := secrets.token_hex(8))
            for start, stop in pairwise(_cuts(pc.binary_length(lines).to_numpy(), BLOCK_ROWS, BLOCK_BYTES)):
                text = text_bytes(lines[start:stop])
                copy.write_row((dataset.id, row + start, stop - start, width, len(text), token, text))
            row += len(chunk)
    return row - first_row


def empty(dataset: DatasetRecord) -> pa.Table:
    return pa.table(dict.fromkeys(dataset.columns, pa.array([], pa.string())))


def read(connection: sa.Connection, dataset: DatasetRecord, first_row: int, count: int) -> pa.Table:
    return take(connection, dataset, np.arange(first_row, first_row + count))


def take(connection: sa.Connection, dataset: DatasetRecord, rows: Numbers) -> pa.Table:
    return pa.concat_tables([empty(dataset), *pieces(connection, dataset, rows)])


def pieces(connection: sa.Connection, dataset: DatasetRecord, rows: Numbers) -> Iterator[pa.Table]:
    """These rows in this order, in tables of bounded cells and bytes."""
    if not len(rows):
        return
    firsts, counts, sizes = numbers(
        connection,
        """SELECT first_row, rows, bytes FROM ihc.blocks WHERE dataset = :dataset AND first_row <= :last
           AND first_row >= (SELECT max(first_row) FROM ihc.blocks WHERE dataset = :dataset
           AND first_row <= :first)""",
        3,
        dataset=dataset.id,
        first=int(rows.min()),
        last=int(rows.max()),
    )
    step = max(1, CHUNK_CELLS // len(dataset.columns))
    for start in range(0, len(rows), step * SCATTERED):
        some = rows[start : start + step * SCATTERED]
        blocks = np.searchsorted(firsts, some, "right") - 1
        if not len(firsts) or (some >= firsts[blocks] + counts[blocks]).any():
            raise RuntimeError(
                f"The store lacks rows of {dataset.name} between {some.min()} and {some.max()}."
            )
        in_order = len(np.unique(blocks[:step])) <= 3 * -(-step // BLOCK_ROWS)
        cuts = _cuts(-(-sizes[blocks] // counts[blocks]), step if in_order else len(some), CHUNK_BYTES)
        for low, high in pairwise(cuts):
            piece = _gather(connection, dataset, some[low:high], firsts[blocks[low:high]])
            yield from (piece[at : at + step] for at in range(0, len(piece), step))


def _gather(connection: sa.Connection, dataset: DatasetRecord, rows: Numbers, blocks: Numbers) -> pa.Table:
    """`blocks` has the first row of each row's block."""
    order = np.argsort(rows, kind="stable")
    rows, (firsts, starts) = rows[order], np.unique(blocks[order], return_index=True)
    bounds, parts, width = np.append(starts, len(rows)), [], len(dataset.columns)
    for at in range(0, len(firsts), _READ_BLOCKS):
        found = driver_cursor(connection).execute(
            """SELECT width, token, textsend(cells) FROM ihc.blocks
               WHERE dataset = %s AND first_row = ANY(%s::bigint[]) ORDER BY first_row""",
            (dataset.id, firsts[at : at + _READ_BLOCKS].tolist()),
        )
        for block, (own, token, text) in enumerate(found, at):
            # A block ends in a separator, so its last cell is empty. That stands for the columns added since.
            cells = pc.split_pattern(pa.array([text], pa.binary()), _CELL + token).flatten()
            places = (rows[bounds[block] : bounds[block + 1], None] - firsts[block]) * (own + 1) + np.arange(
                width
            )
            places[:, own:] = len(cells) - 1
            parts.append(cells.take(places.ravel()))
    cells, back = pa.concat_arrays(parts).view(pa.string()), np.empty(len(rows), np.int64)
    back[order] = np.arange(len(rows)) * width
    return pa.table([cells.take(back + column) for column in range(width)], list(dataset.columns))
