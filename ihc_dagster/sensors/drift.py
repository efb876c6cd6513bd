"""The sensor that launches each batch, and asks for training only on drift.

A new batch first gets a run without the `models` asset. If no column has drifted, that run cleans the batch.
Otherwise it stops after `drift`, and the next tick launches the rest with `models`.
"""

import time
from collections.abc import Mapping
from typing import Any

import dagster as dg

from ihc_dagster.assets.cleaned import VERSION
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.resources import dagster_internals, retries, runs
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.sensors.defaults import sensor_options
from ihc_dagster.sensors.feeder import list_files, recheck_seconds
from ihc_dagster.service import DatasetService
from ihc_dagster.tables.remote import Address

DRIFT_STEP = STAGES.index("drift")
INGEST_SECONDS = 1.5
"""How long the inbox sensor gets to store a file, once the file has settled."""
POLL_SECONDS = 0.1

DriftSummary = Mapping[str, Any]


def describe_drift(batch: int, drift: DriftSummary) -> str:
    """Say how far a batch has drifted, and which models retrain because of it."""
    measured = f"Batch {batch}: the largest {drift['measure']} is {drift['drift']:.4f},"
    measured += f" against {drift['threshold']}."
    if not drift["retrain"]:
        return f"{measured} No model retrains."
    reasons = []
    for column in drift["retrain"]:
        reason = "no model yet" if column in drift["without_model"] else f"{drift['figures'][column]:.4f}"
        reasons.append(f"{column} ({reason})")
    return f"{measured} Training {', '.join(reasons)}."


def _await_inbox(spec: DatasetSpec, service: DatasetService) -> None:
    """Wait briefly for the inbox sensor, which ticks at the same moment, so that its files need no second
    tick.
    """
    config = spec.config_at_load()
    folder = config.inbox or spec.home.inbox(spec.name)
    deadline = time.monotonic() + recheck_seconds(config.settle_seconds) + INGEST_SECONDS
    if isinstance(folder, Address) or not list_files(folder):
        return
    while time.monotonic() < deadline and list_files(folder):
        time.sleep(POLL_SECONDS)
    while time.monotonic() < deadline:  # The window closes after the file has been moved.
        with service.reading() as reader:
            if not reader.rows_in_open_window():
                return
        time.sleep(POLL_SECONDS)


def _plan_run(first: int, last: int, drift: DriftSummary | None) -> tuple[list[str], dict[str, str], str]:
    """Return the stages, the tags and the description of the run for these batches.

    `drift` is the last batch's summary, if an earlier run has measured it.
    """
    tags = runs.range_tags(first, last)
    if first < last:
        return list(STAGES), tags, f"Batches {first} to {last} go as one run, under the same gate."
    if drift is None:
        stages = [stage for stage in STAGES if stage != "models"]
        tags[runs.GATED_TAG] = "true"
        return stages, tags, f"Batch {last}: measuring its drift, and cleaning it if there is none."
    stages = [stage for stage in STAGES[DRIFT_STEP + 1 :] if stage != "models" or drift["retrain"]]
    return stages, tags, describe_drift(last, drift)


def _tick(context: dg.SensorEvaluationContext, spec: DatasetSpec) -> dg.SkipReason | dg.RunRequest:
    instance = context.instance
    with spec.open(context) as service:
        if dagster_internals.sensors_tick_side_by_side(instance):  # Or the wait would hold up the inbox.
            _await_inbox(spec, service)
        active = runs.active_runs(instance, service.database, spec)
        with service.reading() as reader:
            if not reader.exists:
                return dg.SkipReason("No rows have come yet.")
            progress = reader.progress()
            first = runs.first_unreported_batch(instance, spec, progress.finished)
            last = progress.batches
            is_measured = last > 0 and progress.position >= (last, 0, DRIFT_STEP)
            drift = reader.summary(last, "drift") if is_measured else None
            version = reader.table_version()
        if first <= last:
            runs.sync_partitions(instance, service)

    # A run that starts beyond the first unfinished batch is itself waiting for this sensor.
    if any(runs.first_batch(run) <= progress.finished + 1 for run in active):
        return dg.SkipReason("Waiting for the run in flight.")

    if first > last:
        if last and runs.latest_metadata(instance, spec.key("cleaned"), VERSION) != version:
            context.update_cursor("A decision, a replay or a retraction has changed the table.")
            return dg.RunRequest(run_key=version, asset_selection=[spec.key("cleaned")])
        return dg.SkipReason(f"All {last} batches are clean. {describe_drift(last, drift) if drift else ''}")

    hint = f"materialize batch {first}, or run `ihc replay {spec.name} --from {first}`"
    reason = retries.reason_to_wait(runs.attempts_at_batch(instance, spec, first), f"batch {first}", hint)
    if reason:
        return dg.SkipReason(reason)

    stages, tags, message = _plan_run(first, last, drift)
    context.log.info(message)
    context.update_cursor(message)  # A tick that asks for a run has no message, but shows its cursor.
    return dg.RunRequest(asset_selection=[spec.key(asset) for asset in (*stages, "cleaned")], tags=tags)


def drift_sensor(spec: DatasetSpec, job: Any) -> dg.SensorDefinition:
    """Define the sensor that launches this job, which cleans the dataset's batches."""

    @dg.sensor(
        name=spec.named("drift"),
        description=(
            "Cleans each new batch, and has the models trained only if a column has drifted (wKL or iKL)."
        ),
        job=job,
        **sensor_options(spec),
    )
    def drift(context: dg.SensorEvaluationContext) -> dg.SkipReason | dg.RunRequest:
        return _tick(context, spec)

    return drift
