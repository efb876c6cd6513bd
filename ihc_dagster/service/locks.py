"""PostgreSQL advisory locks. They end with their connection, and so never outlive their process.

Whoever needs several takes them in this order: the marts', the cleaning lock, the intake's.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from ihc_dagster.store.database import CLEANING_LOCK, INTAKE_LOCK, SCHEMA_LOCK, Database, sql


@contextmanager
def locked(database: Database, name: str, kind: int = CLEANING_LOCK) -> Iterator[sa.Connection]:
    """Wait for the lock of this name, and give the connection that holds it."""
    with database.engine.connect() as connection:
        try:
            sql(connection, "SELECT pg_advisory_lock(:kind, hashtext(:name))", kind=kind, name=name)
            connection.commit()
            yield connection
        finally:
            connection.invalidate()  # Closes it, where the pool would keep it open, and the lock with it.


def lock_intake(connection: sa.Connection, name: str) -> None:
    """Allow one intake at a time for a dataset, until the transaction ends. Cleaning goes on beside it."""
    sql(connection, "SELECT pg_advisory_xact_lock(:lock, hashtext(:name))", lock=INTAKE_LOCK, name=name)


def is_held(database: Database, name: str, kind: int = CLEANING_LOCK) -> bool:
    """Tell whether any session holds the lock of this name."""
    attempt = "SELECT pg_try_advisory_xact_lock_shared(:kind, hashtext(:name))"
    with database.engine.begin() as connection:
        return not sql(connection, attempt, kind=kind, name=name).scalar()


@contextmanager
def creating_dagster_tables(database: Database) -> Iterator[None]:
    """Keep two first runs from both creating Dagster's tables."""
    with database.engine.begin() as connection:
        sql(connection, "SELECT pg_advisory_xact_lock(:lock, 1)", lock=SCHEMA_LOCK)
        yield
