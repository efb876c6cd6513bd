"""Telling a file that has grown from a new file under an old name."""

from collections.abc import Iterable

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.store import rows
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset


def known_rows(
    connection: sa.Connection, dataset: Dataset, path: str | None, chunks: Iterable[pa.Table]
) -> int:
    """How many rows the file at this path had when last taken, if it still begins with them; else 0."""
    pieces = sql(
        connection,
        """WITH versions AS (SELECT * FROM ihc.sources WHERE (dataset, path) = (:dataset, :path) AND rows > 0)
           SELECT skipped, first_row, rows FROM versions
           WHERE first_row >= (SELECT max(first_row) FROM versions WHERE skipped = 0) ORDER BY first_row""",
        dataset=dataset.id,
        path=path,
    ).all()
    if not pieces:
        return 0
    known, offset = sum(int(piece.rows) for piece in pieces), 0
    for chunk in chunks:
        for skipped, first_row, size in pieces:
            start, stop = max(skipped, offset), min(skipped + size, offset + len(chunk))
            if start < stop:
                stored = rows.read(connection, dataset, first_row + start - skipped, stop - start)
                now = chunk.slice(start - offset, stop - start).rename_columns(dataset.columns)
                if not now.cast(stored.schema).equals(stored):
                    return 0
        offset += len(chunk)
        if offset >= known:
            return known
    return 0
