"""The table `cursors`: how far each upstream asset has been read.

The store keeps this and not Dagster, so that restoring a backup takes the cursor back together with the rows.
A cursor has its dataset's name and no id, since every delivery so far may have been refused.
"""

from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql


class UpstreamCursor(NamedTuple):
    """The id and the time of the last materialization that was read.

    Formats before 6 left the id to Dagster. Such a cursor `is_inherited`, is stored without the asset's name,
    and has the time of the last delivery.
    """

    event: int = 0
    time: float = 0
    is_inherited: bool = False


def find(connection: sa.Connection, name: str, upstream: str) -> UpstreamCursor | None:
    """Return a dataset's cursor in this asset, or the one that it has inherited."""
    query = """SELECT event, event_time, upstream = '' FROM ihc.cursors
               WHERE dataset = :name AND upstream IN (:upstream, '')"""
    stored = sql(connection, query, name=name, upstream=upstream).first()
    return UpstreamCursor(*stored) if stored else None


def save(connection: sa.Connection, name: str, upstream: str, cursor: UpstreamCursor) -> None:
    """Store a dataset's cursor in this asset, in the place of any inherited one."""
    sql(connection, "DELETE FROM ihc.cursors WHERE dataset = :name AND upstream = ''", name=name)
    statement = """INSERT INTO ihc.cursors VALUES (:name, :upstream, :event, :time)
                   ON CONFLICT (dataset, upstream) DO UPDATE SET event = :event, event_time = :time"""
    sql(connection, statement, name=name, upstream=upstream, event=cursor.event, time=cursor.time)
