"""What the store does to a dataset's marts itself, where it cannot wait for dbt."""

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
