"""The table `copies`: whether the marts and the configured sink have followed the store."""

from datetime import timedelta
from typing import Literal, NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records.datasets import DatasetRecord

Copy = Literal["marts", "sink"]
GRACE = timedelta(minutes=5)
"""How long an erasure may take to reach a copy before that is an alert."""


class CopyLag(NamedTuple):
    """How a copy is behind the store. It is alarming after a failed attempt, or after the `GRACE`."""

    holds_erased_rows: bool
    is_alarming: bool


def lagging(connection: sa.Connection, dataset: DatasetRecord) -> dict[Copy, CopyLag]:
    """Return the copies whose last update failed, or which an erasure has not reached."""
    query = """SELECT copy, erasure IS NOT NULL, failed OR erased_at < now() - :grace FROM ihc.copies
               WHERE dataset = :dataset AND (failed OR erasure IS NOT NULL) ORDER BY copy"""
    lags = sql(connection, query, dataset=dataset.id, grace=GRACE)
    return {copy: CopyLag(holds_erased_rows, is_alarming) for copy, holds_erased_rows, is_alarming in lags}


def set_exists(connection: sa.Connection, dataset: DatasetRecord, copy: Copy, *, exists: bool) -> None:
    """Record whether the dataset has this copy."""
    if exists:
        statement = "INSERT INTO ihc.copies (dataset, copy) VALUES (:dataset, :copy) ON CONFLICT DO NOTHING"
    else:
        statement = "DELETE FROM ihc.copies WHERE (dataset, copy) = (:dataset, :copy)"
    sql(connection, statement, dataset=dataset.id, copy=copy)


def record_erasure(connection: sa.Connection, dataset: DatasetRecord, revision: int) -> None:
    """Count every copy as behind, until it has been made from this revision of the dataset or a later one."""
    statement = """UPDATE ihc.copies SET erasure = :revision, erased_at = coalesce(erased_at, now())
                   WHERE dataset = :dataset"""
    sql(connection, statement, dataset=dataset.id, revision=revision)


def record_attempt(connection: sa.Connection, dataset: DatasetRecord, copy: Copy, *, failed: bool) -> None:
    """Record the end of a build or a write. `dataset` must be as it was read before that began."""
    parameters = {"dataset": dataset.id, "copy": copy, "failed": failed, "revision": dataset.revision}
    # Selecting the id inserts nothing if the dataset has been dropped meanwhile.
    set_outcome = """INSERT INTO ihc.copies (dataset, copy, failed)
                     SELECT id, :copy, :failed FROM ihc.datasets WHERE id = :dataset
                     ON CONFLICT (dataset, copy) DO UPDATE SET failed = :failed"""
    clear_erasure = """UPDATE ihc.copies SET erasure = NULL, erased_at = NULL
                       WHERE (dataset, copy) = (:dataset, :copy) AND NOT :failed AND erasure <= :revision"""
    sql(connection, set_outcome, **parameters)
    sql(connection, clear_erasure, **parameters)
