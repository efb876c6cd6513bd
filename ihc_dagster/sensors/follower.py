"""Sensors that run a job once for each version of what it is made from."""

from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import dagster as dg

from ihc_dagster.resources import retries, runs, upstream
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.sensors.defaults import LATER, SOON, always
from ihc_dagster.service import Copy, DatasetService

VERSION_TAG = "ihc/built_for"


class Due(NamedTuple):
    """What a job is to run for.

    Attributes:
        is_missing: The store knows that the work is not done, whatever Dagster's history says.
        must_succeed: It is tried again however often it has failed.
    """

    version: str
    is_missing: bool = False
    must_succeed: bool = False


FindDue = Callable[[dg.DagsterInstance, DatasetService], Due | dg.SkipReason]


def _follower(
    spec: DatasetSpec,
    name: str,
    description: str,
    job: Any,
    find_due: FindDue,
    hint: str,
    seconds: int = SOON,
) -> dg.SensorDefinition:
    @dg.sensor(name=spec.named(name), description=description, job=job, **always(spec, seconds))
    def follow(context: dg.SensorEvaluationContext) -> dg.SkipReason | dg.RunRequest:
        instance = context.instance
        with spec.open(context) as service:
            # Runs first: one that ends between the two looks then shows in the store.
            if runs.job_in_flight(instance, service.database, job.name):
                return dg.SkipReason("Waiting for the run in flight.")
            due = find_due(instance, service)
        if isinstance(due, dg.SkipReason):
            return due
        # Only the latest runs count. After a restore, an old version can be due again.
        earlier = instance.get_run_records(dg.RunsFilter(job_name=job.name), limit=len(retries.WAITS) + 1)
        attempts = list(takewhile(lambda run: run.dagster_run.tags.get(VERSION_TAG) == due.version, earlier))
        if attempts and attempts[0].dagster_run.is_success and not due.is_missing:
            return dg.SkipReason(f"It was last run for {due.version}.")
        held = retries.hold(attempts, job.name, hint, persist=due.must_succeed)
        return dg.SkipReason(held) if held else dg.RunRequest(tags={VERSION_TAG: due.version})

    return follow


def _copy_due(copy: Copy, _: dg.DagsterInstance, service: DatasetService) -> Due | dg.SkipReason:
    if service.is_copying(copy):
        return dg.SkipReason("Waiting for the process that is at work on it.")
    with service.reading() as reader:
        batch = reader.progress().finished
        if not reader.exists or not (batch or reader.dataset.revision):
            return dg.SkipReason("No batch is clean yet.")
        lag = reader.lagging_copies().get(copy)
        version = f"batch {batch}, version {reader.version()}"
    return Due(version, is_missing=lag is not None, must_succeed=lag is not None and lag.holds_erased_rows)


def marts_sensor(spec: DatasetSpec, job: Any) -> dg.SensorDefinition:
    hint = f"materialize the marts, or run `ihc marts {spec.name}`"
    description = "Brings the marts up to date whenever the cleaned table has changed."
    return _follower(spec, "refresh", description, job, partial(_copy_due, "marts"), hint, LATER)


def sink_sensor(spec: DatasetSpec, job: Any) -> dg.SensorDefinition:
    description = "Writes back whenever the cleaned table has changed."
    return _follower(spec, "write_back", description, job, partial(_copy_due, "sink"), "materialize `sink`")


def upstream_sensor(spec: DatasetSpec, job: Any) -> dg.SensorDefinition:
    def find_due(instance: dg.DagsterInstance, service: DatasetService) -> Due | dg.SkipReason:
        assert spec.upstream is not None
        records = instance.fetch_materializations(spec.upstream, 1).records
        latest = records[0].storage_id if records else 0
        with service.reading() as reader:
            confirmed = [each.id for each in reader.confirmed() if not each.kept_at]
            is_unread = latest > upstream.last_read(instance, spec, reader).event
        if not is_unread and not confirmed:
            return dg.SkipReason(f"Nothing new from {spec.upstream.to_user_string()}.")
        return Due(f"event {latest}" + "".join(f", snapshot {number}" for number in confirmed), is_unread)

    description = "Takes in each new materialization of the upstream asset."
    return _follower(spec, "upstream", description, job, find_due, "materialize `intake`")
