"""Every call to a part of Dagster that is not marked as public, except for those in `events.py`.

A later version of Dagster may drop any of them. So each function first checks that its call exists, and says
what happens without it.
"""

import logging
import time
from typing import Any

import dagster as dg

RECENT_BACKFILLS = 20

_log = logging.getLogger("ihc_dagster")


def pool_connections(instance: dg.DagsterInstance) -> None:
    """Keep the instance's connections open. Without the call, a long run costs about three times as much."""
    if hasattr(instance, "optimize_for_webserver"):
        instance.optimize_for_webserver(statement_timeout=0, pool_recycle=3600, max_overflow=10)


def upgrade_tables(instance: dg.DagsterInstance) -> None:
    """Migrate Dagster's own tables. Without the call, the user is told which command does it."""
    if hasattr(instance, "upgrade"):
        instance.upgrade()
    else:
        _log.warning("Dagster's version has changed. Run `dagster instance migrate` to update its tables.")


def sensors_tick_side_by_side(instance: dg.DagsterInstance) -> bool:
    """Tell whether the daemon gives each sensor a thread. Without the call, it is taken not to."""
    if not hasattr(instance, "get_settings"):
        return False
    return bool(instance.get_settings("sensors").get("use_threads"))


def requested_backfills(instance: dg.DagsterInstance) -> set[str]:
    """Return the ids of the backfills that may yet launch runs. Without the call, none is known."""
    if not hasattr(instance, "get_backfills"):
        return set()
    backfills = instance.get_backfills(limit=RECENT_BACKFILLS)
    return {backfill.backfill_id for backfill in backfills if backfill.status.value == "REQUESTED"}


def silent_seconds(instance: dg.DagsterInstance, record: dg.RunRecord) -> float:
    """Return the time since a run's last event. Without the call, it is the time since its status changed."""
    last_sign = record.update_timestamp.timestamp()
    if hasattr(instance, "get_records_for_run"):
        events = instance.get_records_for_run(record.dagster_run.run_id, limit=1, ascending=False).records
        last_sign = events[0].timestamp if events else record.create_timestamp.timestamp()
    return time.time() - last_sign


def end_dead_run(instance: dg.DagsterInstance, run: dg.DagsterRun) -> None:
    """Mark a run whose process is gone as failed, or as canceled if that had been asked for.

    Without the calls, the UI goes on showing the run as started. The sensors pass over it either way.
    """
    if run.status == dg.DagsterRunStatus.CANCELING and hasattr(instance, "report_run_canceled"):
        instance.report_run_canceled(run)
    elif hasattr(instance, "report_run_failed"):
        instance.report_run_failed(run, "Its process is gone. The next run goes on from where it stopped.")


def load_asset_value(context: dg.AssetExecutionContext, key: dg.AssetKey, partition: str | None) -> Any:
    """Load an upstream asset through its IO manager. Without the call, the code location's loader does it."""
    if hasattr(context, "load_asset_value"):
        return context.load_asset_value(key, partition_key=partition)
    return context.repository_def.load_asset_value(key, instance=context.instance, partition_key=partition)


def input_name(assets: dg.AssetsDefinition, key: dg.AssetKey) -> str:
    """Return the name of the op's input for an upstream asset.

    Without the call, it is the op's only input.
    """
    for name, input_key in getattr(assets, "keys_by_input_name", {}).items():
        if input_key == key:
            return str(name)
    return next(iter(assets.op.ins))


def resolve_job(definitions: dg.Definitions, name: str) -> dg.JobDefinition:
    """Return an asset job, ready to execute. Without the call, the older and public one is used."""
    if hasattr(definitions, "resolve_job_def"):
        return definitions.resolve_job_def(name)
    return definitions.get_job_def(name)


def is_from_daemon(run: dg.DagsterRun) -> bool:
    """Tell whether a run was launched from a code location, beside which sensors and backfills run."""
    # Dagster 1.12 does not name the location, only who launched the run.
    launchers = ("dagster/backfill", "dagster/sensor_name", "dagster/schedule_name", "dagster/from_ui")
    return any(tag in run.tags for tag in ("dagster/code_location", *launchers))
