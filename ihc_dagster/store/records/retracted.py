"""The table `retracted`: the rows of sources that were taken back. Only `erase` and `drop` delete input.

The table has no key, so a row is named by its address, which is PostgreSQL's `ctid`. An address holds only
within the transaction that read it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import driver_cursor, sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord

_ROWS_AT_ONCE = 10_000


class RetractedRows(NamedTuple):
    """Some retracted rows that have the same header, with an array for each of its columns."""

    addresses: list[str]
    columns: list[pa.Array]


def add(connection: sa.Connection, dataset: DatasetRecord, source: SourceRecord, cells: pa.Table) -> None:
    """Keep rows of a source under its own header. `cells` has the dataset's columns."""
    columns = [cells.column(column).to_pylist() for column in source.places]
    with driver_cursor(connection).copy("COPY ihc.retracted FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "text", "text[]", "text[]"])
        for row in zip(*columns, strict=True):
            copy.write_row((dataset.id, source.name, source.header, list(row)))


def headers(connection: sa.Connection, dataset: DatasetRecord) -> list[list[str]]:
    """Return the distinct headers of the dataset's retracted rows."""
    query = "SELECT DISTINCT header FROM ihc.retracted WHERE dataset = :dataset"
    return list(sql(connection, query, dataset=dataset.id).scalars())


def with_header(
    connection: sa.Connection, dataset: DatasetRecord, header: list[str]
) -> Iterator[RetractedRows]:
    """Yield the retracted rows that have this header, some at a time."""
    query = "SELECT ctid::text, cells FROM ihc.retracted WHERE dataset = :dataset AND header = :header"
    streamed = sa.text(query).execution_options(yield_per=_ROWS_AT_ONCE)
    for rows in connection.execute(streamed, {"dataset": dataset.id, "header": header}).partitions():
        addresses, cells_by_row = zip(*rows, strict=True)
        columns = [pa.array(column, pa.string()) for column in zip(*cells_by_row, strict=True)]
        yield RetractedRows(list(addresses), columns)


def delete(connection: sa.Connection, addresses: list[str]) -> set[str]:
    """Delete the rows at these addresses, and return the values that they had."""
    statement = "DELETE FROM ihc.retracted WHERE ctid = ANY(CAST(:addresses AS tid[])) RETURNING cells"
    values: set[str] = set()
    for cells in sql(connection, statement, addresses=addresses).scalars():
        values.update(cells)
    return values
