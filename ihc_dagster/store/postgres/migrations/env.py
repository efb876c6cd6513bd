"""Alembic's entry point. `store.postgres.upgrade` runs it on its own connection."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table_schema="ihc")
with context.begin_transaction():
    context.run_migrations()
