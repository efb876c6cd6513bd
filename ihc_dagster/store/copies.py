"""Whether the copies of the cleaned table, the marts and the configured sink, have followed the store."""

from datetime import timedelta
from typing import Literal, NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord

Copy = Literal["marts", "sink"]
GRACE = timedelta(minutes=5)
"""How long an erasure may be on its way to a copy before that is an alert."""


class Lag(NamedTuple):
    """A copy that is behind the store."""

    holds_erased_rows: bool
    is_alarming: bool


def lagging(connection: sa.Connection, dataset: DatasetRecord) -> dict[Copy, Lag]:
    query = """SELECT copy, erasure IS NOT NULL, failed OR erased_at < now() - :grace FROM ihc.copies
               WHERE dataset = :dataset AND (failed OR erasure IS NOT NULL) ORDER BY copy"""
    return {copy: Lag(*lag) for copy, *lag in sql(connection, query, dataset=dataset.id, grace=GRACE)}


def expect(connection: sa.Connection, dataset: DatasetRecord, copy: Copy, *, exists: bool) -> None:
    """Record whether the dataset has this copy."""
    if exists:
        statement = "INSERT INTO ihc.copies (dataset, copy) VALUES (:dataset, :copy) ON CONFLICT DO NOTHING"
    else:
        statement = "DELETE FROM ihc.copies WHERE (dataset, copy) = (:dataset, :copy)"
    sql(connection, statement, dataset=dataset.id, copy=copy)


def note_erasure(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Every copy is behind until it has been made from this revision, or a later one."""
    statement = """WITH own AS (UPDATE ihc.datasets SET revision = revision + 1
                                WHERE id = :dataset RETURNING revision)
                   UPDATE ihc.copies SET erasure = revision, erased_at = coalesce(erased_at, now())
                   FROM own WHERE dataset = :dataset"""
    sql(connection, statement, dataset=dataset.id)


def note_attempt(connection: sa.Connection, dataset: DatasetRecord, copy: Copy, *, failed: bool) -> None:
    """Record the end of a build or a write. `dataset` is as it was read before that began."""
    ids = {"dataset": dataset.id, "copy": copy, "failed": failed, "revision": dataset.revision}
    outcome = """INSERT INTO ihc.copies (dataset, copy, failed) SELECT id, :copy, :failed FROM ihc.datasets
                 WHERE id = :dataset ON CONFLICT (dataset, copy) DO UPDATE SET failed = :failed"""
    reached = """UPDATE ihc.copies SET erasure = NULL, erased_at = NULL
                 WHERE (dataset, copy) = (:dataset, :copy) AND NOT :failed AND erasure <= :revision"""
    sql(connection, outcome, **ids)
    sql(connection, reached, **ids)
