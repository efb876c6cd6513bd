"""Takes a dataset's locks. They are advisory locks, which end with their connection and so with its process.

    The marts' lock     One build of the marts at a time. It is a cleaning lock, named for their schema.
    The cleaning lock   One run, round of decisions or rewrite at a time.
    The intake lock     One transaction at a time stores deliveries or cuts batches, even while a run cleans.
    The decisions' lock One transaction at a time records decisions, begins a turn or rewrites the past.
    The cache's lock    One process at a time uses a checkpoint; see `store/checkpoint/locking.py`.
    The sink lock       One write to a user's table at a time.

Whoever needs several takes them in the order of this list, so that no two processes wait for each other.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from ihc_dagster.store.postgres import locks
from ihc_dagster.store.postgres.database import Database
from ihc_dagster.store.postgres.locks import LockKind


@contextmanager
def locked(database: Database, name: str, kind: LockKind = LockKind.CLEANING) -> Iterator[sa.Connection]:
    """Wait for the lock of this name, and give the connection that holds it."""
    with database.engine.connect() as connection:
        try:
            locks.lock_until_disconnect(connection, kind, name)
            connection.commit()
            yield connection
        finally:
            connection.invalidate()  # This closes it. The pool would keep it open, and the lock with it.


def lock_intake(connection: sa.Connection, name: str) -> None:
    """Wait for a dataset's intake lock, and hold it until the transaction ends."""
    locks.lock_until_commit(connection, LockKind.INTAKE, name)


def lock_decisions(connection: sa.Connection, name: str) -> None:
    """Wait for a dataset's decisions' lock, and hold it until the transaction ends."""
    locks.lock_until_commit(connection, LockKind.DECISIONS, name)


def is_locked(database: Database, name: str, kind: LockKind = LockKind.CLEANING) -> bool:
    """Tell whether any session holds the lock of this name."""
    with database.engine.begin() as connection:
        return locks.is_locked(connection, kind, name)


@contextmanager
def creating_dagster_tables(database: Database) -> Iterator[None]:
    """Keep two first runs from both creating Dagster's tables."""
    with database.engine.begin() as connection:
        locks.lock_dagster_schema(connection)
        yield
