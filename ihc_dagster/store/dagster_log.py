"""What Dagster keeps of a dataset, where it shares the store's database.

Dagster has no call that edits an event, and none that could join our transaction. So this alone goes to
its tables.
"""

import json
from typing import Any

import sqlalchemy as sa

from ihc_dagster.settings.home import slug
from ihc_dagster.store.database import sql

BLANK = "Removed, since rows were erased."
STEPS = ("stages", "intake", "sink", "dbt")
SENSORS = ("inbox", "drift", "upstream", "refresh", "write_back")
_SAMPLES = {"md_str"}
_MESSAGES = {"message", "user_message", "skip_reason", "description", "text"}


def _schemas(connection: sa.Connection) -> list[str]:
    """Quote each schema that has Dagster's tables. A role's search path may put them anywhere."""
    query = """SELECT quote_ident(nspname) FROM pg_namespace
               JOIN pg_class ON relnamespace = pg_namespace.oid AND (relname, relkind) = ('event_logs', 'r')
               JOIN pg_attribute ON attrelid = pg_class.oid AND attname = 'dagster_event_type'
               WHERE has_schema_privilege(pg_namespace.oid, 'USAGE') ORDER BY 1"""
    return [name.replace(":", r"\:") for name in sql(connection, query).scalars()]


def _may(connection: sa.Connection, schema: str, table: str, action: str) -> bool:
    """Tell whether the table exists, and we may read it and do this to it."""
    query = """SELECT has_table_privilege(own, 'SELECT') AND has_table_privilege(own, :action)
               FROM to_regclass(:table) AS own"""
    name = schema.replace(r"\:", ":") + "." + table
    return bool(sql(connection, query, table=name, action=action).scalar())


def blank_samples(connection: sa.Connection, name: str, values: list[str] | None) -> None:
    """Blank every sample, and each message that has one of the values."""
    for schema in _schemas(connection):
        if _may(connection, schema, "event_logs", "UPDATE"):
            _blank_samples_in(connection, schema, name, values)


def _blank_samples_in(connection: sa.Connection, schema: str, name: str, values: list[str] | None) -> None:
    starts = [value[:40] for value in values or ()]

    def blanked(fields: dict[str, Any]) -> dict[str, Any]:
        texts = {field: text for field, text in fields.items() if isinstance(text, str)}
        told = [f for f, text in texts.items() if f in _MESSAGES and any(s in text for s in starts)]
        return fields | dict.fromkeys([*told, *(_SAMPLES & texts.keys())], BLANK)

    of_steps = f"FROM {schema}.event_logs WHERE step_key = ANY(:steps)"
    assets = f"(asset_key IN (SELECT asset_key {of_steps}) OR starts_with(asset_key, :key))"
    own_steps = f"run_id IN (SELECT run_id {of_steps}) AND (step_key IS NULL OR step_key = ANY(:steps))"
    without_run = "run_id = '' AND strpos(event, :quoted) > 0"
    places = [
        ("event_logs", "event", f"{own_steps} OR {assets} OR {without_run}"),
        ("asset_keys", "last_materialization", assets),
        ("asset_check_executions", "evaluation_event", assets),
        ("job_ticks", "tick_body", "tick_body::json ->> 'job_name' = ANY(:sensors)"),
    ]
    ids = {
        "steps": [f"{slug(name)}_{step}" for step in STEPS],
        "sensors": [f"{slug(name)}_{sensor}" for sensor in SENSORS],
        "key": f'["{slug(name)}", ',
        "quoted": f'"{slug(name)}", "cleaned"',
    }
    for table, column, condition in (
        place for place in places if _may(connection, schema, place[0], "UPDATE")
    ):
        query = f"SELECT id, {column} FROM {schema}.{table} WHERE {column} IS NOT NULL AND ({condition})"
        edits = [
            {"id": number, "body": json.dumps(after)}
            for number, body in sql(connection, query, **ids)
            if body.startswith("{") and (after := json.loads(body, object_hook=blanked)) != json.loads(body)
        ]
        if edits:
            connection.execute(sa.text(f"UPDATE {schema}.{table} SET {column} = :body WHERE id = :id"), edits)


def drop_partitions(connection: sa.Connection, name: str) -> None:
    for schema in _schemas(connection):
        if _may(connection, schema, "dynamic_partitions", "DELETE"):
            statement = f"DELETE FROM {schema}.dynamic_partitions WHERE partitions_def_name = :name"
            sql(connection, statement, name=f"{slug(name)}_batches")
