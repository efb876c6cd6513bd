"""A dataset's marts, which dbt builds in a schema of their own.

This module describes them, and makes the few changes that cannot wait for dbt or must come before it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from ihc_dagster.settings.home import slug
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.tables.databases.names import renames, sql_names

_QUOTING_VALUES = ("repair_audit", "spellings", "review_queue", "quarantine", "decisions")
"""These marts may quote a value anywhere, such as within a sentence of evidence."""
_BUILD_PROGRESS = ("_built_cleaned_table", "_built_repair_audit")
"""These tables say how far the marts that are built row by row have come."""
_ALL_TABLES = (
    *_QUOTING_VALUES,
    *_BUILD_PROGRESS,
    "cleaned_table",
    "_cleaned_table",
    "batch_quality",
    "drift_history",
)


class MartDescription(NamedTuple):
    """A mart as it has been built: the type of each column, the number of rows, and the first few rows."""

    types: dict[str, str]
    rows: int
    preview: list[Sequence[Any]]


def schema_name(name: str) -> str:
    """Return the schema of a dataset's marts. That is also the name of the lock that a build holds."""
    return f"ihc_{slug(name)}"


def tables(connection: sa.Connection, name: str) -> list[str]:
    """Return the tables in a dataset's schema. There are none before the first build."""
    query = "SELECT tablename FROM pg_tables WHERE schemaname = :schema ORDER BY 1"
    return list(sql(connection, query, schema=schema_name(name)).scalars())


def dependent_views(connection: sa.Connection, name: str) -> list[str]:
    """Return the views in other schemas that read the marts."""
    query = """SELECT DISTINCT ev_class::regclass::text FROM pg_depend
               JOIN pg_rewrite ON (classid, objid) = ('pg_rewrite'::regclass, pg_rewrite.oid)
               JOIN pg_class AS mart ON mart.oid = refobjid
               JOIN pg_class AS reader ON reader.oid = ev_class
               WHERE mart.relnamespace = to_regnamespace(:schema)
                 AND reader.relnamespace <> mart.relnamespace"""
    return sorted(sql(connection, query, schema=schema_name(name)).scalars())


def _column_types(connection: sa.Connection, table: str) -> dict[str, str]:
    """Return the type of each column, and nothing if the table does not exist."""
    query = """SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
               WHERE attrelid = to_regclass(:table) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
    return dict(sql(connection, query, table=table).all())


def describe(connection: sa.Connection, name: str, mart: str, preview_rows: int) -> MartDescription:
    """Describe one of a dataset's marts, which must exist."""
    table = f"{schema_name(name)}.{mart}"
    return MartDescription(
        types=_column_types(connection, table),
        rows=sql(connection, f"SELECT count(*) FROM {table}").scalar_one(),
        preview=sql(connection, f"SELECT * FROM {table} LIMIT :rows", rows=preview_rows).all(),
    )


def follow_renames(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Rename the columns of `cleaned_table` as the dataset has, so that views on them go on working."""
    table = f"{schema_name(dataset.name)}.cleaned_table"
    columns = dataset.columns
    existing = [name for name in _column_types(connection, table) if name not in ("_row", "_batch")]
    former_names = [columns.former_names_of(column) for column in range(len(columns))]
    quote = connection.dialect.identifier_preparer.quote_identifier
    for old, new in renames(existing, sql_names(columns), columns, former_names):
        connection.exec_driver_sql(f"ALTER TABLE {table} RENAME {quote(old)} TO {quote(new)}")


def set_replica_identity(connection: sa.Connection, name: str) -> None:
    """Give a replica identity to the marts that lack one. Under a publication, deleting rows needs it."""
    schema = schema_name(name)
    query = """SELECT relname FROM pg_class
               WHERE relnamespace = to_regnamespace(:schema) AND relkind = 'r' AND relreplident = 'd'
                 AND relname = ANY(:tables)"""
    for table in sql(connection, query, schema=schema, tables=list(_ALL_TABLES)).scalars().all():
        sql(connection, f"ALTER TABLE {schema}.{table} REPLICA IDENTITY FULL")


def erase_values(connection: sa.Connection, name: str, values: list[str]) -> None:
    """Delete every row that may have one of these values. The next build makes the marts whole again."""
    set_replica_identity(connection, name)
    for table in tables(connection, name):
        delete = f"DELETE FROM {schema_name(name)}.{table} AS line"
        if table in _QUOTING_VALUES or table in _BUILD_PROGRESS:
            sql(connection, delete)
        elif table == "_cleaned_table":
            sql(connection, f"{delete} WHERE cells && CAST(:values AS text[])", values=values)
        elif table == "cleaned_table":
            # A bare `line` would mean the dataset's column of that name, if it has one.
            cells = "jsonb_each_text(to_jsonb(line.*) - '_row' - '_batch') AS cell"
            has_value = f"EXISTS (SELECT FROM {cells} WHERE cell.value = ANY(:values))"
            sql(connection, f"{delete} WHERE {has_value}", values=values)


def drop(connection: sa.Connection, name: str) -> None:
    """Drop a dataset's schema, and with it any view that reads the marts."""
    sql(connection, f"DROP SCHEMA IF EXISTS {schema_name(name)} CASCADE")
