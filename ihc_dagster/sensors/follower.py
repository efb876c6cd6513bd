"""Sensors that run a job once for each version of what it is made from."""

from collections.abc import Callable
from typing import Any

import dagster as dg

from ihc_dagster.assets.intake import heard
from ihc_dagster.resources import retries, runs
from ihc_dagster.resources.wiring import Wiring
from ihc_dagster.sensors.defaults import LATER, SOON, always
from ihc_dagster.service import DatasetReader

VERSION_TAG = "ihc/built_for"
Version = Callable[[dg.DagsterInstance, DatasetReader], str | dg.SkipReason]


def _follower(
    wiring: Wiring,
    name: str,
    description: str,
    job: Any,
    version_of: Version,
    way_on: str,
    seconds: int = SOON,
) -> dg.SensorDefinition:
    @dg.sensor(name=wiring.named(name), description=description, job=job, **always(wiring, seconds))
    def follow(context: dg.SensorEvaluationContext) -> dg.SkipReason | dg.RunRequest:
        with wiring.open(context) as service, service.reading() as reader:
            version = version_of(context.instance, reader)
        if isinstance(version, dg.SkipReason):
            return version
        if runs.recently_active(context.instance, job.name):
            return dg.SkipReason("Waiting for the run in flight.")
        tags = {VERSION_TAG: version}
        earlier = context.instance.get_run_records(
            dg.RunsFilter(job_name=job.name), limit=len(retries.WAITS) + 1
        )
        attempts = [run for run in earlier if tags.items() <= run.dagster_run.tags.items()]
        if attempts and attempts[0].dagster_run.is_success:
            return dg.SkipReason(f"It was last run for {version}.")
        held = retries.hold(attempts, job.name, way_on)
        return dg.SkipReason(held) if held else dg.RunRequest(tags=tags)

    return follow


def _table_version(_: dg.DagsterInstance, reader: DatasetReader) -> str | dg.SkipReason:
    batch = reader.progress().finished
    if not reader.exists or not (batch or reader.dataset.revision):
        return dg.SkipReason("No batch is clean yet.")
    return f"batch {batch}, version {reader.version()}"


def marts_sensor(wiring: Wiring, job: Any) -> dg.SensorDefinition:
    way_on = f"materialize the marts, or run `ihc marts {wiring.name}`"
    description = "Brings the marts up to date whenever the cleaned table has changed."
    return _follower(wiring, "refresh", description, job, _table_version, way_on, LATER)


def sink_sensor(wiring: Wiring, job: Any) -> dg.SensorDefinition:
    description = "Writes back whenever the cleaned table has changed."
    return _follower(wiring, "write_back", description, job, _table_version, "materialize `sink`")


def upstream_sensor(wiring: Wiring, job: Any) -> dg.SensorDefinition:
    def version(instance: dg.DagsterInstance, reader: DatasetReader) -> str | dg.SkipReason:
        assert wiring.upstream is not None
        latest = max(
            (r.storage_id for r in instance.fetch_materializations(wiring.upstream, 1).records), default=0
        )
        confirmed = [each.id for each in reader.confirmed() if not each.kept_at]
        if latest <= heard(instance, wiring) and not confirmed:
            return dg.SkipReason(f"Nothing new from {wiring.upstream.to_user_string()}.")
        return f"event {latest}" + "".join(f", snapshot {number}" for number in confirmed)

    description = "Takes in each new materialization of the upstream asset."
    return _follower(wiring, "upstream", description, job, version, "materialize `intake`")
