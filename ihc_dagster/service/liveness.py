"""Whether a run's process still lives. Dagster cannot tell when one is killed.

A step of ours holds a lock while it works, and has a row that it removes when it ends. So a row without its
lock is a process that is gone, however long the step took to start.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

import sqlalchemy as sa

from ihc_dagster.service.locks import is_held, locked
from ihc_dagster.store.database import RUN_LOCK, Database, sql


@contextmanager
def alive(database: Database, run_id: str, step: str) -> Iterator[None]:
    """Show that this step of the run is at work. Steps of one run may work side by side."""
    name = f"{run_id} {step}"
    with locked(database, name, RUN_LOCK) as connection:
        sql(connection, "INSERT INTO ihc.working_steps VALUES (:name) ON CONFLICT DO NOTHING", name=name)
        connection.commit()
        try:
            yield
        finally:
            with suppress(sa.exc.DBAPIError):  # The step's own error says that the store is gone.
                sql(connection, "DELETE FROM ihc.working_steps WHERE name = :name", name=name)
                connection.commit()


def liveness(database: Database, run_id: str) -> Literal["working", "killed", "unknown"]:
    """It is unknown before a step of ours has begun, and after it has ended."""

    def steps() -> set[str]:
        query = "SELECT name FROM ihc.working_steps WHERE starts_with(name, :run || ' ')"
        with database.reading() as connection:
            return set(sql(connection, query, run=run_id).scalars())

    begun = steps()
    if any(is_held(database, name, RUN_LOCK) for name in begun):
        return "working"
    return "killed" if begun and begun & steps() else "unknown"  # One may have ended well meanwhile.


def forget_run(database: Database, run_id: str) -> None:
    with database.engine.begin() as connection:
        sql(connection, "DELETE FROM ihc.working_steps WHERE starts_with(name, :run || ' ')", run=run_id)
