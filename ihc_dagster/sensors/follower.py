"""Sensors that run a job once for each version of its input: the marts, the sink and an upstream asset."""

from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import dagster as dg

from ihc_dagster.resources import retries, runs, upstream
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.sensors.defaults import LATER, SOON, sensor_options
from ihc_dagster.service import Copy, DatasetService

VERSION_TAG = "ihc/built_for"


class PendingWork(NamedTuple):
    """What a job is to run for.

    Attributes:
        is_missing: The store knows that the work is not done, whatever Dagster's history says.
        must_succeed: It is tried again however often it has failed.
    """

    version: str
    is_missing: bool = False
    must_succeed: bool = False


FindWork = Callable[[dg.DagsterInstance, DatasetService], PendingWork | dg.SkipReason]


def _following_sensor(
    spec: DatasetSpec,
    name: str,
    description: str,
    job: Any,
    find_work: FindWork,
    hint: str,
    seconds: int = SOON,
) -> dg.SensorDefinition:
    """Define a sensor that launches the job whenever `find_work` gives a version that it has not run for."""

    @dg.sensor(name=spec.named(name), description=description, job=job, **sensor_options(spec, seconds))
    def follow(context: dg.SensorEvaluationContext) -> dg.SkipReason | dg.RunRequest:
        instance = context.instance
        with spec.open(context) as service:
            # Runs first: one that ends between the two looks then shows in the store.
            if runs.is_job_active(instance, service.database, job.name):
                return dg.SkipReason("Waiting for the run in flight.")
            work = find_work(instance, service)
        if isinstance(work, dg.SkipReason):
            return work
        # Only the latest runs count. After a restore, an old version can be due again.
        earlier = instance.get_run_records(dg.RunsFilter(job_name=job.name), limit=len(retries.WAITS) + 1)
        attempts = list(takewhile(lambda run: run.dagster_run.tags.get(VERSION_TAG) == work.version, earlier))
        if attempts and attempts[0].dagster_run.is_success and not work.is_missing:
            return dg.SkipReason(f"It was last run for {work.version}.")
        reason = retries.reason_to_wait(attempts, job.name, hint, persist=work.must_succeed)
        return dg.SkipReason(reason) if reason else dg.RunRequest(tags={VERSION_TAG: work.version})

    return follow


def _work_on_copy(copy: Copy, _: dg.DagsterInstance, service: DatasetService) -> PendingWork | dg.SkipReason:
    """Return the version of the cleaned table that the marts, or the sink, should have."""
    if service.is_copying(copy):
        return dg.SkipReason("Waiting for the process that is at work on it.")
    with service.reading() as reader:
        batch = reader.progress().finished
        if not reader.exists or not (batch or reader.dataset.revision):
            return dg.SkipReason("No batch is clean yet.")
        lag = reader.lagging_copies().get(copy)
        version = f"batch {batch}, version {reader.table_version()}"
    return PendingWork(
        version, is_missing=lag is not None, must_succeed=lag is not None and lag.holds_erased_rows
    )


def marts_sensor(spec: DatasetSpec, job: Any) -> dg.SensorDefinition:
    """Define the sensor that builds the marts whenever the cleaned table has changed."""
    hint = f"materialize the marts, or run `ihc marts {spec.name}`"
    description = "Brings the marts up to date whenever the cleaned table has changed."
    return _following_sensor(spec, "refresh", description, job, partial(_work_on_copy, "marts"), hint, LATER)


def sink_sensor(spec: DatasetSpec, job: Any) -> dg.SensorDefinition:
    """Define the sensor that updates the sink whenever the cleaned table has changed."""
    description = "Writes back whenever the cleaned table has changed."
    return _following_sensor(
        spec, "write_back", description, job, partial(_work_on_copy, "sink"), "materialize `sink`"
    )


def upstream_sensor(spec: DatasetSpec, job: Any) -> dg.SensorDefinition:
    """Define the sensor that takes in each new materialization of the upstream asset."""

    def find_work(instance: dg.DagsterInstance, service: DatasetService) -> PendingWork | dg.SkipReason:
        assert spec.upstream is not None
        records = instance.fetch_materializations(spec.upstream, 1).records
        latest = records[0].storage_id if records else 0
        with service.reading() as reader:
            confirmed = [notice.id for notice in reader.confirmed_snapshots() if not notice.kept_at]
            is_unread = latest > upstream.last_read(instance, spec, reader).event
        if not is_unread and not confirmed:
            return dg.SkipReason(f"Nothing new from {spec.upstream.to_user_string()}.")
        return PendingWork(
            f"event {latest}" + "".join(f", snapshot {number}" for number in confirmed), is_unread
        )

    description = "Takes in each new materialization of the upstream asset."
    return _following_sensor(spec, "upstream", description, job, find_work, "materialize `intake`")
