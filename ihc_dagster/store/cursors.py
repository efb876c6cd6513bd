"""How far an upstream asset has been read. A restore takes the cursor back together with the rows."""

from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.database import sql


class UpstreamCursor(NamedTuple):
    """The id and the time of the last materialization that was read.

    An earlier format left the id to Dagster. Then it `is_inherited`, and the time is the last delivery's.
    """

    event: int = 0
    time: float = 0
    is_inherited: bool = False


def get(connection: sa.Connection, name: str, upstream: str) -> UpstreamCursor | None:
    query = """SELECT event, event_time, upstream = '' FROM ihc.cursors
               WHERE dataset = :name AND upstream IN (:upstream, '')"""
    found = sql(connection, query, name=name, upstream=upstream).first()
    return UpstreamCursor(*found) if found else None


def put(connection: sa.Connection, name: str, upstream: str, cursor: UpstreamCursor) -> None:
    sql(connection, "DELETE FROM ihc.cursors WHERE dataset = :name AND upstream = ''", name=name)
    statement = """INSERT INTO ihc.cursors VALUES (:name, :upstream, :event, :time)
                   ON CONFLICT (dataset, upstream) DO UPDATE SET event = :event, event_time = :time"""
    sql(connection, statement, name=name, upstream=upstream, event=cursor.event, time=cursor.time)
