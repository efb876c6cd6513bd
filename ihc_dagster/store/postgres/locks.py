"""The statements for PostgreSQL's advisory locks. `service/locks.py` says when each lock is taken.

A lock has two keys: its kind, and the hash of a name such as the dataset's.
"""

from enum import IntEnum

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql


class LockKind(IntEnum):
    """The first key of a lock. Releases that share a store must agree on these numbers."""

    SCHEMA = 0x1C0
    INTAKE = 0x1C1
    CLEANING = 0x1C2
    RUN = 0x1C3
    SINK = 0x1C4
    DECISIONS = 0x1C5
    CHECKPOINT = 0x1C6


def lock_until_disconnect(connection: sa.Connection, kind: LockKind, name: str) -> None:
    """Wait for a lock, and keep it across commits until the connection is closed."""
    sql(connection, "SELECT pg_advisory_lock(:kind, hashtext(:name))", kind=int(kind), name=name)


def lock_until_commit(connection: sa.Connection, kind: LockKind, name: str) -> None:
    """Wait for a lock, and keep it until the transaction ends."""
    sql(connection, "SELECT pg_advisory_xact_lock(:kind, hashtext(:name))", kind=int(kind), name=name)


def try_lock_until_disconnect(connection: sa.Connection, kind: LockKind, name: str) -> bool:
    """Take a lock as `lock_until_disconnect` does, but only if it is free. Tell whether it was."""
    attempt = "SELECT pg_try_advisory_lock(:kind, hashtext(:name))"
    return bool(sql(connection, attempt, kind=int(kind), name=name).scalar())


def unlock_all(connection: sa.Connection) -> None:
    """Release a connection's locks before it goes back to the pool. One that fails to is closed."""
    try:
        sql(connection, "SELECT pg_advisory_unlock_all()")
    except sa.exc.SQLAlchemyError:
        connection.invalidate()


def limit_waits(connection: sa.Connection, seconds: int) -> None:
    """Make any wait for a lock in this transaction fail after so long."""
    sql(connection, "SELECT set_config('lock_timeout', :limit, true)", limit=f"{seconds}s")


def is_locked(connection: sa.Connection, kind: LockKind, name: str) -> bool:
    """Tell whether another session holds a lock. End the transaction soon, since the test shares the lock."""
    attempt = "SELECT pg_try_advisory_xact_lock_shared(:kind, hashtext(:name))"
    return not sql(connection, attempt, kind=int(kind), name=name).scalar()


def lock_store_schema(connection: sa.Connection) -> None:
    """Keep other processes from migrating the store until the transaction ends."""
    sql(connection, "SELECT pg_advisory_xact_lock(:kind, 0)", kind=int(LockKind.SCHEMA))


def lock_dagster_schema(connection: sa.Connection) -> None:
    """Keep other processes from creating Dagster's tables until the transaction ends."""
    sql(connection, "SELECT pg_advisory_xact_lock(:kind, 1)", kind=int(LockKind.SCHEMA))
