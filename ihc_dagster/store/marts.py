"""What the store does to a dataset's marts itself, where it cannot wait for dbt."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from ihc_dagster.settings.home import slug
from ihc_dagster.store.database import sql

_WITH_VALUES = ("repair_audit", "spellings", "review_queue", "quarantine")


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


def describe(connection: sa.Connection, name: str, mart: str, preview_rows: int) -> Mart:
    table = f"{schema(name)}.{mart}"
    types = """SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
               WHERE attrelid = CAST(:table AS regclass) AND attnum > 0 AND NOT attisdropped
               ORDER BY attnum"""
    return Mart(
        dict(sql(connection, types, table=table).all()),
        sql(connection, f"SELECT count(*) FROM {table}").scalar_one(),
        sql(connection, f"SELECT * FROM {table} LIMIT :rows", rows=preview_rows).all(),
    )


def forget(connection: sa.Connection, name: str, values: list[str]) -> None:
    """Remove whatever may hold these values. The next build makes the marts whole again."""
    for table in tables(connection, name):
        statement = f"DELETE FROM {schema(name)}.{table} AS line"
        if table in _WITH_VALUES:
            sql(connection, statement)
        elif table == "_cleaned_table":
            sql(connection, f"{statement} WHERE cells && CAST(:values AS text[])", values=values)
        elif table == "cleaned_table":
            cells = "jsonb_each_text(to_jsonb(line) - '_row' - '_batch')"
            sql(
                connection,
                f"{statement} WHERE EXISTS (SELECT FROM {cells} WHERE value = ANY(:values))",
                values=values,
            )


def drop(connection: sa.Connection, name: str) -> None:
    sql(connection, f"DROP SCHEMA IF EXISTS {schema(name)} CASCADE")
