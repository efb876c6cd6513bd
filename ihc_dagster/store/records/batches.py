"""The table `batches`: the ranges of row versions that are cleaned together.

The ranges follow each other without a gap. A batch that only deletes rows has an empty range.
"""

import math
from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records.datasets import DatasetRecord


class LatestBatch(NamedTuple):
    """The batch that was closed last. The defaults stand for a dataset that has none."""

    number: int = 0
    end_row: int = 0
    age_seconds: float = math.inf


class BatchEnd(NamedTuple):
    """Where a batch ends, and the last source that has a removal in it, if any has."""

    number: int
    end_row: int
    rows: int
    last_removing_source: int | None


def count(connection: sa.Connection, dataset: DatasetRecord) -> int:
    """Count the batches, cleaned or not. That is also the number of the last one."""
    query = "SELECT coalesce(max(batch), 0) FROM ihc.batches WHERE dataset = :dataset"
    return int(sql(connection, query, dataset=dataset.id).scalar_one())


def latest(connection: sa.Connection, dataset: DatasetRecord) -> LatestBatch:
    """Return the batch that was closed last."""
    query = """SELECT batch, first_row + rows, extract(epoch FROM now() - closed_at) FROM ihc.batches
               WHERE dataset = :dataset ORDER BY batch DESC LIMIT 1"""
    stored = sql(connection, query, dataset=dataset.id).first()
    if stored is None:
        return LatestBatch()
    number, end, age = stored
    return LatestBatch(number, end, float(age))


def row_range(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> tuple[int, int]:
    """Return a batch's first version, and the number after its last. The batch must exist."""
    query = "SELECT first_row, first_row + rows FROM ihc.batches WHERE (dataset, batch) = (:dataset, :batch)"
    start, stop = sql(connection, query, dataset=dataset.id, batch=batch).one()
    return start, stop


def end_row(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    """Count the versions in this batch and all earlier ones. For batch 0 that is 0."""
    return row_range(connection, dataset, batch)[1] if batch else 0


def end_rows(connection: sa.Connection, dataset: DatasetRecord) -> list[int]:
    """Return the `end_row` of every batch, from batch 1 on."""
    query = "SELECT first_row + rows FROM ihc.batches WHERE dataset = :dataset ORDER BY batch"
    return list(sql(connection, query, dataset=dataset.id).scalars())


def ending_from(connection: sa.Connection, dataset: DatasetRecord, start: int) -> list[BatchEnd]:
    """Return the batches whose `end_row` is at least `start`, in order."""
    query = """SELECT batch, first_row + rows, rows,
                      (SELECT max(source) FROM ihc.removals
                       WHERE (dataset, batch) = (:dataset, batches.batch))
               FROM ihc.batches WHERE dataset = :dataset AND first_row + rows >= :start ORDER BY batch"""
    return [BatchEnd(*batch) for batch in sql(connection, query, dataset=dataset.id, start=start)]


def first_with_source(connection: sa.Connection, dataset: DatasetRecord, source: int) -> int:
    """Return the first batch that has rows of this source or of a later one. It may be yet to come."""
    query = """SELECT coalesce(
                   (SELECT batch FROM ihc.batches WHERE dataset = :dataset AND first_row + rows >
                        (SELECT first_row FROM ihc.sources WHERE (dataset, number) = (:dataset, :source))
                    ORDER BY first_row + rows, batch LIMIT 1),
                   (SELECT max(batch) + 1 FROM ihc.batches WHERE dataset = :dataset), 1)"""
    return int(sql(connection, query, dataset=dataset.id, source=source).scalar_one())


def by_source(connection: sa.Connection, dataset: DatasetRecord) -> dict[int, list[int]]:
    """Map each source's number to the batches from the first to the last that apply anything of it."""
    # The batches of a source's first and last row are each one lookup in the index on `first_row + rows`.
    query = """SELECT number, min(batch), max(batch) FROM (
                   SELECT number, batch FROM ihc.sources AS s, LATERAL (
                       (SELECT batch FROM ihc.batches
                        WHERE dataset = :dataset AND first_row + rows > s.first_row
                        ORDER BY first_row + rows LIMIT 1)
                       UNION ALL
                       (SELECT batch FROM ihc.batches
                        WHERE dataset = :dataset AND first_row + rows >= s.first_row + s.rows
                        ORDER BY first_row + rows, batch LIMIT 1)) AS ends
                   WHERE s.dataset = :dataset AND s.rows > 0
                   UNION ALL
                   SELECT DISTINCT source, batch FROM ihc.removals WHERE dataset = :dataset AND batch > 0
               ) AS applied GROUP BY number"""
    spans = sql(connection, query, dataset=dataset.id)
    return {source: list(range(first, last + 1)) for source, first, last in spans}


def add(
    connection: sa.Connection, dataset: DatasetRecord, first_batch: int, first_row: int, sizes: list[int]
) -> None:
    """Add a batch of each size. The first of them has the number `first_batch` and begins at `first_row`."""
    sql(
        connection,
        """INSERT INTO ihc.batches
           SELECT :dataset, :previous + place, :start + sum(size) OVER (ORDER BY place) - size, size
           FROM unnest(CAST(:sizes AS bigint[])) WITH ORDINALITY AS sizes (size, place)""",
        dataset=dataset.id,
        previous=first_batch - 1,
        start=first_row,
        sizes=sizes,
    )


def delete_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Delete this batch and all later ones."""
    statement = "DELETE FROM ihc.batches WHERE dataset = :dataset AND batch >= :batch"
    sql(connection, statement, dataset=dataset.id, batch=batch)
