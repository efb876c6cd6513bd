"""PostgreSQL advisory locks that last as long as a connection, and so never outlive their process."""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from ihc_dagster.store.database import CLEANING_LOCK, Database, sql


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
