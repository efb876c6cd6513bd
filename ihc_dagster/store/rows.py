"""Observed rows, in and out by COPY."""

import io

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import sqlalchemy as sa

from ihc_dagster.store.database import driver_cursor
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.tables.source import text_bytes

# A cell is quoted for the array, and the array is escaped for COPY's text format.
_ESCAPES = {"\\": "\\\\\\\\", '"': '\\\\"', "\t": "\\t", "\n": "\\n", "\r": "\\r"}


def _escaped(column: pa.ChunkedArray) -> pa.Array:
    cells = column.cast(pa.large_string()).combine_chunks()
    text = text_bytes(cells)
    for character, escape in _ESCAPES.items():
        if character.encode() in text:
            cells = pc.replace_substring(cells, character, escape)
    return cells


def write(connection: sa.Connection, dataset: Dataset, first_row: int, rows: pa.Table) -> None:
    def join(*parts: pa.Array | str) -> pa.Array:
        texts = (pa.scalar(part, pa.large_string()) if isinstance(part, str) else part for part in parts)
        return pc.binary_join_element_wise(*texts)

    numbers = pa.arange(first_row, first_row + len(rows)).cast(pa.large_string())
    lines = join(f"{dataset.id}\t", numbers, '\t{"', join(*map(_escaped, rows.columns), '","'), '"}\n', "")
    with driver_cursor(connection).copy("COPY ihc.observed FROM STDIN") as copy:
        copy.write(text_bytes(lines))


def read(connection: sa.Connection, dataset: Dataset, first_row: int, count: int) -> pa.Table:
    names = [f"c{place}" for place in range(len(dataset.columns))]
    cells = ", ".join(f"cells[{place + 1}]" for place in range(len(names)))
    query = f"SELECT {cells} FROM ihc.observed WHERE dataset = %s AND row >= %s AND row < %s ORDER BY row"
    # The header keeps a first cell that starts with a byte-order mark from being taken for one.
    statement = f"COPY ({query}) TO STDOUT (FORMAT csv, HEADER)"
    with driver_cursor(connection).copy(statement, (dataset.id, first_row, first_row + count)) as copy:
        content = b"".join(copy)
    table = pyarrow.csv.read_csv(
        io.BytesIO(content),
        pyarrow.csv.ReadOptions(
            column_names=names, skip_rows=1, block_size=len(content) + 1, use_threads=False
        ),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return table.rename_columns(dataset.columns)
