"""The sensor that launches each batch, and asks for training only on drift."""

import time
from collections.abc import Mapping
from typing import Any

import dagster as dg

from ihc_dagster.assets.cleaned import VERSION
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.resources import retries, runs
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.sensors.defaults import always
from ihc_dagster.sensors.feeder import second_look, sizes_in
from ihc_dagster.service import DatasetService

GATE = STAGES.index("drift")
TAKING_SECONDS = 1.5


def gate_message(batch: int, drift: Mapping[str, Any]) -> str:
    figures, retrain = drift["figures"], drift["retrain"]
    start = f"Batch {batch}: " + "the largest {measure} is {drift:.4f}, against {threshold}.".format_map(
        drift
    )
    reasons = [
        f"{n} ({'no model yet' if n in drift['without_model'] else f'{figures[n]:.4f}'})" for n in retrain
    ]
    return f"{start} Training {', '.join(reasons)}." if retrain else f"{start} No model retrains."


def _await_inbox(spec: DatasetSpec, service: DatasetService) -> None:
    """The inbox sensor ticks at the same moment as this one. What it takes should not wait for the next."""
    config = spec.config_at_load()
    folder, waited = config.inbox or spec.home.inbox(spec.name), False
    deadline = time.monotonic() + second_look(config.settle_seconds) + TAKING_SECONDS
    while time.monotonic() < deadline and sizes_in(folder):
        waited = True
        time.sleep(0.1)
    while waited and time.monotonic() < deadline:  # Its window closes after the file has been moved.
        with service.reading() as reader:
            waited = reader.rows_in_open_window() > 0
        time.sleep(0.1 * waited)


def drift_sensor(spec: DatasetSpec, job: Any) -> dg.SensorDefinition:
    name = spec.name

    @dg.sensor(
        name=spec.named("drift"),
        description=(
            "Cleans each new batch, and has the models trained only if a column has drifted (wKL or iKL)."
        ),
        job=job,
        **always(spec),
    )
    def drift(context: dg.SensorEvaluationContext) -> dg.SkipReason | dg.RunRequest:
        instance = context.instance
        with spec.open(context) as service:
            if instance.get_settings("sensors").get("use_threads"):  # Or the wait would hold up the inbox.
                _await_inbox(spec, service)
            active = runs.in_flight(instance, service.database, spec)
            with service.reading() as reader:
                if not reader.exists:
                    return dg.SkipReason("No rows have come yet.")
                progress = reader.progress()
                first, last = runs.first_due(instance, spec, progress.finished), progress.batches
                measured = last > 0 and progress.position >= (last, 0, GATE)
                gate = reader.summary(last, "drift") if measured else None
                version = reader.version()
            if first <= last:
                runs.match_partitions(instance, service)
        # A run that starts beyond the first unfinished batch is itself waiting for this sensor.
        if any(runs.first_batch(run) <= progress.finished + 1 for run in active):
            return dg.SkipReason("Waiting for the run in flight.")
        if first > last and last and runs.latest_metadata(instance, spec.key("cleaned"), VERSION) != version:
            context.update_cursor("A decision, a replay or a retraction has changed the table.")
            return dg.RunRequest(run_key=version, asset_selection=[spec.key("cleaned")])
        if first > last:
            return dg.SkipReason(f"All {last} batches are clean. {gate_message(last, gate) if gate else ''}")
        hint = f"materialize batch {first}, or run `ihc replay {name} --from {first}`"
        if held := retries.hold(runs.attempts(instance, spec, first), f"batch {first}", hint):
            return dg.SkipReason(held)

        tags = runs.range_tags(first, last)
        if first < last:
            assets, message = (
                [*STAGES, "cleaned"],
                f"Batches {first} to {last} go as one run, under the same gate.",
            )
        elif gate is None:
            assets = [*(stage for stage in STAGES if stage != "models"), "cleaned"]
            message = f"Batch {last}: measuring its drift, and cleaning it if there is none."
            tags[runs.GATED_TAG] = "true"
        else:
            assets = [*(s for s in STAGES[GATE + 1 :] if s != "models" or gate["retrain"]), "cleaned"]
            message = gate_message(last, gate)
        context.log.info(message)
        context.update_cursor(message)  # A tick that asks for a run has no message, but shows its cursor.
        return dg.RunRequest(asset_selection=[spec.key(asset) for asset in assets], tags=tags)

    return drift
