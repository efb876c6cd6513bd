"""Removes a dataset's values from Dagster's history, where Dagster shares the store's database.

Dagster has no call that edits an event, and none that could join our transaction. So this module alone goes
to Dagster's tables, which are not a public interface and may change with any release. It therefore checks
them first. A table that is not as expected is left alone with a warning, and the erasure goes on.
"""

import json
import logging
from typing import Any, NamedTuple

import sqlalchemy as sa

from ihc_dagster.settings.home import slug
from ihc_dagster.store.postgres.statements import sql, sql_many
from ihc_dagster.store.records.notices import QUOTED_CHARACTERS

BLANK = "Removed, since rows were erased."
STEPS = ("stages", "intake", "sink", "dbt")
SENSORS = ("inbox", "drift", "upstream", "refresh", "write_back")
"""Dagster knows a dataset's steps and sensors by its slug, an underscore and one of these names."""
EXPECTED_COLUMNS = {
    "event_logs": ("id", "event", "run_id", "step_key", "asset_key"),
    "asset_keys": ("id", "last_materialization", "asset_key"),
    "asset_check_executions": ("id", "evaluation_event", "asset_key"),
    "job_ticks": ("id", "tick_body"),
    "dynamic_partitions": ("partitions_def_name",),
}
"""The tables and columns that this module uses. All but `id` must hold text."""
_SAMPLE_FIELDS = {"md_str"}
_MESSAGE_FIELDS = {"message", "user_message", "skip_reason", "description", "text"}
_log = logging.getLogger(__name__)


class _JsonColumn(NamedTuple):
    """A column in which Dagster keeps JSON, and the condition for the rows that concern the dataset."""

    table: str
    column: str
    condition: str


def erase_values(connection: sa.Connection, name: str, values: list[str]) -> None:
    """Blank all of a dataset's samples, and each of its messages that quotes one of the values."""
    for schema in _dagster_schemas(connection):
        _blank_history(connection, schema, _expected_tables(connection, schema, name), name, values)


def drop_dataset(connection: sa.Connection, name: str) -> None:
    """Blank all of a dataset's samples, and delete its partitions."""
    for schema in _dagster_schemas(connection):
        tables = _expected_tables(connection, schema, name)
        _blank_history(connection, schema, tables, name, [])
        if "dynamic_partitions" in tables and _is_allowed(connection, schema, "dynamic_partitions", "DELETE"):
            statement = (
                f"DELETE FROM {_in_sql(schema, 'dynamic_partitions')} WHERE partitions_def_name = :name"
            )
            sql(connection, statement, name=f"{slug(name)}_batches")


# Finding and checking Dagster's tables.


def _dagster_schemas(connection: sa.Connection) -> list[str]:
    """Return the quoted name of each schema that has Dagster's tables. A search path may put them anywhere.

    A schema counts if it has Dagster's event log, or most of the expected tables. So a release that changes
    the event log is still found, and warned of.
    """
    query = """SELECT quote_ident(nspname) FROM pg_namespace
               JOIN pg_class ON relnamespace = pg_namespace.oid AND relkind = 'r' AND relname = ANY(:tables)
               LEFT JOIN pg_attribute
                 ON attrelid = pg_class.oid AND (relname, attname) = ('event_logs', 'dagster_event_type')
               WHERE has_schema_privilege(pg_namespace.oid, 'USAGE')
               GROUP BY nspname HAVING count(attname) > 0 OR count(*) > :half ORDER BY 1"""
    return list(
        sql(connection, query, tables=list(EXPECTED_COLUMNS), half=len(EXPECTED_COLUMNS) // 2).scalars()
    )


def _expected_tables(connection: sa.Connection, schema: str, name: str) -> set[str]:
    """Return those of Dagster's tables that are as expected, and warn of the others."""
    problems = {table: _table_problem(connection, schema, table) for table in EXPECTED_COLUMNS}
    if any(problems.values()):
        _log.warning(
            "Dagster's tables in the schema %s are not as this version of ihc expects: %s. They were left as"
            " they are, so Dagster may still show values or partitions of %s. To remove those, wipe its"
            " assets and delete its runs and partitions in Dagster.",
            schema,
            "; ".join(problem for problem in problems.values() if problem),
            name,
        )
    return {table for table, problem in problems.items() if problem is None}


def _table_problem(connection: sa.Connection, schema: str, table: str) -> str | None:
    """Say how a table differs from what is expected, if it does."""
    query = """SELECT attname, atttypid IN ('text'::regtype, 'varchar'::regtype) FROM pg_attribute
               WHERE attrelid = to_regclass(:table) AND attnum > 0 AND NOT attisdropped"""
    holds_text = dict(sql(connection, query, table=f"{schema}.{table}").all())
    if not holds_text:
        return f"{table} is missing"
    for column in EXPECTED_COLUMNS[table]:
        if column not in holds_text:
            return f"{table} has no column {column}"
        if column != "id" and not holds_text[column]:
            return f"{table}.{column} is not text"
    return None


def _is_allowed(connection: sa.Connection, schema: str, table: str, action: str) -> bool:
    """Tell whether this role may read a table and do this to it. `OUT_OF_REACH` tells users of the limit."""
    query = """SELECT has_table_privilege(relation, 'SELECT') AND has_table_privilege(relation, :action)
               FROM to_regclass(:table) AS relation"""
    return bool(sql(connection, query, table=f"{schema}.{table}", action=action).scalar())


def _in_sql(schema: str, table: str) -> str:
    """Return a table's name for a statement, in which a bare colon would begin a parameter."""
    return schema.replace(":", r"\:") + "." + table


# Blanking.


def _blank_history(
    connection: sa.Connection, schema: str, tables: set[str], name: str, values: list[str]
) -> None:
    """Blank samples and messages in those of the `tables` that this role may change."""
    has_event_log = "event_logs" in tables
    if has_event_log and not _is_allowed(connection, schema, "event_logs", "UPDATE"):
        return
    quotations = [value[:QUOTED_CHARACTERS] for value in values]
    parameters = {
        "steps": [f"{slug(name)}_{step}" for step in STEPS],
        "sensors": [f"{slug(name)}_{sensor}" for sensor in SENSORS],
        "key_start": f'["{slug(name)}", ',
        "cleaned_key": f'"{slug(name)}", "cleaned"',
    }
    for table, column, condition in _json_columns(schema, has_event_log=has_event_log):
        if table not in tables or not _is_allowed(connection, schema, table, "UPDATE"):
            continue
        query = (
            f"SELECT id, {column} FROM {_in_sql(schema, table)} WHERE {column} IS NOT NULL AND ({condition})"
        )
        edits = []
        for row_id, body in sql(connection, query, **parameters):
            blanked_body = _blank_json(body, quotations)
            if blanked_body is not None:
                edits.append({"id": row_id, "body": blanked_body})
        sql_many(connection, f"UPDATE {_in_sql(schema, table)} SET {column} = :body WHERE id = :id", edits)


def _json_columns(schema: str, *, has_event_log: bool) -> list[_JsonColumn]:
    """List the columns that may hold the dataset's values."""
    step_events = f"FROM {_in_sql(schema, 'event_logs')} WHERE step_key = ANY(:steps)"
    of_assets = "starts_with(asset_key, :key_start)"
    if has_event_log:  # Assets under a key prefix can be found only through the steps that made them.
        of_assets = f"(asset_key IN (SELECT asset_key {step_events}) OR {of_assets})"
    of_runs = f"run_id IN (SELECT run_id {step_events}) AND (step_key IS NULL OR step_key = ANY(:steps))"
    without_run = "run_id = '' AND strpos(event, :cleaned_key) > 0"
    return [
        _JsonColumn("event_logs", "event", f"{of_runs} OR {of_assets} OR {without_run}"),
        _JsonColumn("asset_keys", "last_materialization", of_assets),
        _JsonColumn("asset_check_executions", "evaluation_event", of_assets),
        _JsonColumn("job_ticks", "tick_body", "tick_body::json ->> 'job_name' = ANY(:sensors)"),
    ]


def _blank_json(body: str, quotations: list[str]) -> str | None:
    """Blank the samples, and the messages with one of the quotations. Return None if nothing changes."""

    def must_go(field: str, value: Any) -> bool:
        if not isinstance(value, str):
            return False
        return field in _SAMPLE_FIELDS or (
            field in _MESSAGE_FIELDS and any(text in value for text in quotations)
        )

    def blank_object(fields: dict[str, Any]) -> dict[str, Any]:
        return {field: BLANK if must_go(field, value) else value for field, value in fields.items()}

    if not body.startswith("{"):
        return None
    blanked = json.loads(body, object_hook=blank_object)
    return None if blanked == json.loads(body) else json.dumps(blanked)
