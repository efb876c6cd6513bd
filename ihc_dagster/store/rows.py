"""Observed rows, in and out in bulk."""

import secrets
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa
from psycopg.copy import QueuedLibpqWriter

from ihc_dagster.store.database import driver_cursor
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.tables.source import text_bytes

CHUNK_CELLS = 500_000
CHUNK_BYTES = 1 << 27
"""No value in PostgreSQL may pass 1 GB."""

# A cell is quoted for the array, and the array is escaped for COPY's text format.
_ESCAPES = {"\\": "\\\\\\\\", '"': '\\\\"', "\t": "\\t", "\n": "\\n", "\r": "\\r"}


def _escaped(column: pa.ChunkedArray) -> pa.Array:
    cells = column.cast(pa.large_string()).combine_chunks()
    text = text_bytes(cells)
    for character, escape in _ESCAPES.items():
        if character.encode() in text:
            cells = pc.replace_substring(cells, character, escape)
    return cells


def write(connection: sa.Connection, dataset: Dataset, first_row: int, chunks: Iterable[pa.Table]) -> int:
    """Returns the number of rows. It is one COPY, so the server loads a chunk while the next is read."""

    def join(*parts: pa.Array | str) -> pa.Array:
        texts = (pa.scalar(part, pa.large_string()) if isinstance(part, str) else part for part in parts)
        return pc.binary_join_element_wise(*texts)

    row, cursor = first_row, driver_cursor(connection)
    with cursor.copy("COPY ihc.observed FROM STDIN", writer=QueuedLibpqWriter(cursor)) as copy:
        for chunk in chunks:
            numbers = pa.arange(row, row + len(chunk)).cast(pa.large_string())
            cells = join(*map(_escaped, chunk.columns), '","')
            copy.write(text_bytes(join(f"{dataset.id}\t", numbers, '\t{"', cells, '"}\n', "")))
            row += len(chunk)
    return row - first_row


def read(connection: sa.Connection, dataset: Dataset, first_row: int, count: int) -> pa.Table:
    return pa.concat_tables(pieces(connection, dataset, first_row, count))


def pieces(connection: sa.Connection, dataset: Dataset, first_row: int, count: int) -> Iterator[pa.Table]:
    """The rows in order, in tables of bounded cells and bytes."""
    start, stop, step = first_row, first_row + count, max(1, CHUNK_CELLS // len(dataset.columns))
    while start < stop:
        piece = _read(connection, dataset, start, min(start + step, stop))
        start += len(piece)
        step = min(step, 2 * len(piece))  # After a cut, few rows are read only to be cut off again.
        yield piece


def _read(connection: sa.Connection, dataset: Dataset, start: int, stop: int) -> pa.Table:
    """The first of these rows, up to `CHUNK_BYTES`, as one text: far quicker than a message for each."""
    width, separator = len(dataset.columns), "\x1f"
    query = """
        SELECT textsend(string_agg(line, %(separator)s)), string_agg(int8send(row), ''),
               bool_or(bytes >= %(bytes)s)
        FROM (SELECT row, line, sum(octet_length(line)) OVER (ORDER BY row ROWS UNBOUNDED PRECEDING) AS bytes
              FROM (SELECT row, array_to_string(cells, %(separator)s) AS line FROM ihc.observed
                    WHERE dataset = %(dataset)s AND row >= %(start)s AND row < %(stop)s
                    ORDER BY row OFFSET 0) AS lines) AS summed
        WHERE bytes - octet_length(line) < %(bytes)s"""
    while True:
        bounds = {
            "separator": separator,
            "dataset": dataset.id,
            "start": start,
            "stop": stop,
            "bytes": CHUNK_BYTES,
        }
        joined, rows, full = driver_cursor(connection).execute(query, bounds).fetchone()
        numbers = np.frombuffer(rows or b"", ">i8")
        order = np.argsort(numbers, kind="stable")
        if len(order) != (numbers.max() + 1 if full else stop) - start:
            raise RuntimeError(f"The store lacks rows of {dataset.name} between {start} and {stop}.")
        cells = pc.split_pattern(pa.array([joined], pa.binary()), separator).flatten().view(pa.string())
        if len(cells) == len(order) * width:
            return pa.table([cells.take(order * width + column) for column in range(width)], dataset.columns)
        separator = "\x1f" + secrets.token_hex(8)  # A cell holds the separator itself.
