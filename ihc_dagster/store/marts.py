"""What the store does to a dataset's marts itself, where it cannot wait for dbt."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from ihc_dagster.settings.home import slug
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.tables.databases.names import renames, sql_names

_WITH_VALUES = ("repair_audit", "spellings", "review_queue", "quarantine")
_BUILT = ("_built_cleaned_table", "_built_repair_audit")
"""These say how far the marts that are built row by row have come."""
_TABLES = (*_WITH_VALUES, *_BUILT, "cleaned_table", "_cleaned_table", "batch_quality", "drift_history")


def schema(name: str) -> str:
    """Also the name of the lock that a build holds."""
    return f"ihc_{slug(name)}"


def tables(connection: sa.Connection, name: str) -> list[str]:
    query = "SELECT tablename FROM pg_tables WHERE schemaname = :schema ORDER BY 1"
    return list(sql(connection, query, schema=schema(name)).scalars())


def dependants(connection: sa.Connection, name: str) -> list[str]:
    """Users' views that read the marts."""
    query = """SELECT DISTINCT ev_class::regclass::text FROM pg_depend
               JOIN pg_rewrite ON (classid, objid) = ('pg_rewrite'::regclass, pg_rewrite.oid)
               JOIN pg_class AS mart ON mart.oid = refobjid JOIN pg_class AS own ON own.oid = ev_class
               WHERE mart.relnamespace = to_regnamespace(:schema) AND own.relnamespace <> mart.relnamespace"""
    return sorted(sql(connection, query, schema=schema(name)).scalars())


class Mart(NamedTuple):
    """A mart as it has been built."""

    types: dict[str, str]
    rows: int
    preview: list[Sequence[Any]]


def _types(connection: sa.Connection, table: str) -> dict[str, str]:
    """The type of each column; none if the table does not exist."""
    query = """SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
               WHERE attrelid = to_regclass(:table) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
    return dict(sql(connection, query, table=table).all())


def describe(connection: sa.Connection, name: str, mart: str, preview_rows: int) -> Mart:
    table = f"{schema(name)}.{mart}"
    return Mart(
        _types(connection, table),
        sql(connection, f"SELECT count(*) FROM {table}").scalar_one(),
        sql(connection, f"SELECT * FROM {table} LIMIT :rows", rows=preview_rows).all(),
    )


def follow_renames(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Rename the columns of `cleaned_table` as the dataset has, so that views on them go on working."""
    table = f"{schema(dataset.name)}.cleaned_table"
    columns = dataset.columns
    existing = [name for name in _types(connection, table) if name not in ("_row", "_batch")]
    aliases = list(map(columns.former_names_of, range(len(columns))))
    quote = connection.dialect.identifier_preparer.quote_identifier
    for old, new in renames(existing, sql_names(columns), columns, aliases):
        connection.exec_driver_sql(f"ALTER TABLE {table} RENAME {quote(old)} TO {quote(new)}")


def identify_rows(connection: sa.Connection, name: str) -> None:
    """Give a replica identity to the marts that lack one. Under a publication, deleting needs it."""
    query = """SELECT relname FROM pg_class
               WHERE relnamespace = to_regnamespace(:schema) AND relkind = 'r' AND relreplident = 'd'
                 AND relname = ANY(:own)"""
    for table in sql(connection, query, schema=schema(name), own=list(_TABLES)).scalars().all():
        sql(connection, f"ALTER TABLE {schema(name)}.{table} REPLICA IDENTITY FULL")


def forget(connection: sa.Connection, name: str, values: list[str]) -> None:
    """Remove whatever may hold these values. The next build makes the marts whole again."""
    identify_rows(connection, name)
    for table in tables(connection, name):
        statement = f"DELETE FROM {schema(name)}.{table} AS line"
        if table in _WITH_VALUES or table in _BUILT:
            sql(connection, statement)
        elif table == "_cleaned_table":
            sql(connection, f"{statement} WHERE cells && CAST(:values AS text[])", values=values)
        elif table == "cleaned_table":
            # A bare `line` would mean the dataset's column of that name, if it has one.
            cells = "jsonb_each_text(to_jsonb(line.*) - '_row' - '_batch') AS cell"
            holds_one = f"EXISTS (SELECT FROM {cells} WHERE cell.value = ANY(:values))"
            sql(connection, f"{statement} WHERE {holds_one}", values=values)


def drop(connection: sa.Connection, name: str) -> None:
    sql(connection, f"DROP SCHEMA IF EXISTS {schema(name)} CASCADE")
