"""Brings the schema `ihc` to this release's format, by running the Alembic revisions that it lacks."""

from pathlib import Path

import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.store.postgres.locks import lock_store_schema
from ihc_dagster.store.postgres.statements import sql

FORMAT = "7"
"""The newest Alembic revision."""


def upgrade_schema(connection: sa.Connection) -> None:
    """Create or migrate the store, unless it is up to date. Refuse a store of a later release."""
    if _stored_format(connection) == FORMAT:
        return

    from alembic import command
    from alembic.config import Config

    lock_store_schema(connection)
    stored = _stored_format(connection)  # Another process may have migrated while this one waited.
    if stored and int(stored) > int(FORMAT):
        raise InputError(
            f"The store has format {stored}, and this version reads up to {FORMAT}. Upgrade ihc."
        )
    if not sql(connection, "SELECT count(*) FROM pg_namespace WHERE nspname = 'ihc'").scalar():
        sql(connection, "CREATE SCHEMA ihc")
    config = Config(attributes={"connection": connection})
    migrations = str(Path(__file__).parent / "migrations")
    config.set_main_option("script_location", migrations.replace("%", "%%"))  # Alembic interpolates `%`.
    command.upgrade(config, "head")


def _stored_format(connection: sa.Connection) -> str | None:
    """Return the store's Alembic revision, or None if the database has no store yet."""
    exists = "SELECT count(*) FROM pg_tables WHERE schemaname = 'ihc' AND tablename = 'alembic_version'"
    if not sql(connection, exists).scalar():
        return None
    return str(sql(connection, "SELECT version_num FROM ihc.alembic_version").scalar_one())
