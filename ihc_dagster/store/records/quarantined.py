"""The table `quarantined`: the rows in quarantine, written before each build of the marts.

dbt reads them from here, since SQL alone cannot tell which rows break a rule.
"""

from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import driver_cursor, sql
from ihc_dagster.store.records.datasets import DatasetRecord


class QuarantinedRow(NamedTuple):
    """A version that should not be trusted yet, with its key if the dataset has one."""

    version: int
    key: str | None
    reason: str


def replace_all(connection: sa.Connection, dataset: DatasetRecord, rows: Iterable[QuarantinedRow]) -> None:
    """Store these rows in the place of the dataset's earlier ones."""
    delete_all(connection, dataset)
    with driver_cursor(connection).copy("COPY ihc.quarantined FROM STDIN") as copy:
        for row in rows:
            copy.write_row((dataset.id, row.version, row.key, row.reason))


def delete_all(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Delete all the dataset's rows."""
    sql(connection, "DELETE FROM ihc.quarantined WHERE dataset = :dataset", dataset=dataset.id)
