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


def _has(connection: sa.Connection, table: str) -> bool:
    return bool(sql(connection, "SELECT to_regclass(:table) IS NOT NULL", table=f"public.{table}").scalar())


def blank_samples(connection: sa.Connection, name: str, values: list[str] | None) -> None:
    """Blank every sample, and each message that has one of the values."""
    if not _has(connection, "event_logs"):
        return
    starts = [value[:40] for value in values or ()]

    def blanked(fields: dict[str, Any]) -> dict[str, Any]:
        texts = {field: text for field, text in fields.items() if isinstance(text, str)}
        told = [f for f, text in texts.items() if f in _MESSAGES and any(s in text for s in starts)]
        return fields | dict.fromkeys([*told, *(_SAMPLES & texts.keys())], BLANK)

    steps = "SELECT {} FROM public.event_logs WHERE step_key = ANY(:steps)"
    assets = f"(asset_key IN ({steps.format('asset_key')}) OR starts_with(asset_key, :key))"
    own_steps = f"run_id IN ({steps.format('run_id')}) AND (step_key IS NULL OR step_key = ANY(:steps))"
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
    for table, column, condition in (place for place in places if _has(connection, place[0])):
        query = f"SELECT id, {column} FROM public.{table} WHERE {column} IS NOT NULL AND ({condition})"
        edits = [
            {"id": number, "body": json.dumps(after)}
            for number, body in sql(connection, query, **ids)
            if body.startswith("{") and (after := json.loads(body, object_hook=blanked)) != json.loads(body)
        ]
        if edits:
            connection.execute(sa.text(f"UPDATE public.{table} SET {column} = :body WHERE id = :id"), edits)


def drop_partitions(connection: sa.Connection, name: str) -> None:
    if _has(connection, "dynamic_partitions"):
        statement = "DELETE FROM public.dynamic_partitions WHERE partitions_def_name = :name"
        sql(connection, statement, name=f"{slug(name)}_batches")
