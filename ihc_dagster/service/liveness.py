"""Tells whether a run's process still lives, since Dagster cannot tell when one is killed.

A step of ours holds a lock while it works, and has a row that it deletes when it ends. So a row without its
lock means a process that is gone, however long the step took to start.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

import sqlalchemy as sa

from ihc_dagster.service.locks import is_locked, locked
from ihc_dagster.store.postgres.database import Database
from ihc_dagster.store.postgres.locks import LockKind
from ihc_dagster.store.records import working_steps


@contextmanager
def working_step(database: Database, run_id: str, step: str) -> Iterator[None]:
    """Show that this step of the run is at work. Steps of one run may work side by side."""
    name = working_steps.step_name(run_id, step)
    with locked(database, name, LockKind.RUN) as connection:
        working_steps.add(connection, name)
        connection.commit()
        try:
            yield
        finally:
            with suppress(sa.exc.DBAPIError):  # The step's own error says that the store is gone.
                working_steps.delete(connection, name)
                connection.commit()


def liveness(database: Database, run_id: str) -> Literal["working", "killed", "unknown"]:
    """Return the state of a run's process. It is unknown before a step of ours begins, and after it ends."""

    def unfinished_steps() -> set[str]:
        with database.reading() as connection:
            return working_steps.of_run(connection, run_id)

    steps = unfinished_steps()
    if any(is_locked(database, step, LockKind.RUN) for step in steps):
        return "working"
    # The rows are read again, since a step may have ended well after the first reading.
    return "killed" if steps and steps & unfinished_steps() else "unknown"


def delete_working_steps(database: Database, run_id: str) -> None:
    """Delete the rows that a killed run has left."""
    with database.engine.begin() as connection:
        working_steps.delete_run(connection, run_id)
