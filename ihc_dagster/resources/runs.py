"""A dataset's partitions and runs in Dagster."""

import time
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from itertools import count, takewhile
from typing import Any

import dagster as dg
import sqlalchemy as sa

from ihc_dagster.engine.stages import STAGES
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import (
    Database,
    DatasetService,
)
from ihc_dagster.service.liveness import forget_run, liveness
from ihc_dagster.settings.home import slug

DATASET_TAG = "ihc/dataset"
GATED_TAG = "ihc/stops_on_drift"
RANGE_START_TAG, RANGE_END_TAG = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
BACKFILL_TAG = "dagster/backfill"
RECENT_RUNS = 20
SILENT_SECONDS = 20
"""How long Dagster itself gets to report a step whose process is gone."""
STARTING_SECONDS = 300
"""How long a sensor waits for a silent run in which no step of ours is at work."""
ABANDONED_SECONDS = 3600
"""After so long, such a run counts as killed."""
_ACTIVE = [
    getattr(dg.DagsterRunStatus, name)
    for name in ("QUEUED", "NOT_STARTED", "STARTING", "STARTED", "CANCELING")
]


def partitions(name: str) -> dg.DynamicPartitionsDefinition:
    return dg.DynamicPartitionsDefinition(name=f"{slug(name)}_batches")


def partition_key(batch: int) -> str:
    return f"{batch:06d}"


def range_tags(first: int, last: int) -> dict[str, str]:
    return {RANGE_START_TAG: partition_key(first), RANGE_END_TAG: partition_key(last)}


def _batch(run: dg.DagsterRun, tag: str) -> int:
    key = run.tags.get(tag) or run.tags.get("dagster/partition") or ""
    return int(key) if key.isdecimal() else 0


def first_batch(run: dg.DagsterRun) -> int:
    """0 for a run over no batches."""
    return _batch(run, RANGE_START_TAG)


def _last(present: Callable[[int], bool], most: int) -> int:
    """The last of the batches from 1 on that are present. Usually that takes one look, and never many."""
    step = 1
    while most > 0 and not present(most):
        most, step = max(most - step, 0), 2 * step
    return most + bisect_left(range(most + 1, most + step // 2), True, key=lambda batch: not present(batch))


def match_partitions(instance: dg.DagsterInstance, service: DatasetService) -> None:
    """Give Dagster one partition for each batch, and none beyond, which a retraction may have left."""
    definition = str(partitions(service.name).name)

    def known(batch: int) -> bool:
        return instance.has_dynamic_partition(definition, partition_key(batch))

    def stored() -> int:
        with service.reading() as reader:
            return reader.progress().batches

    batches = stored()
    if beyond := list(takewhile(known, count(batches + 1))):
        now = stored()  # They may be another process's new ones.
        for batch in (batch for batch in reversed(beyond) if batch > now):
            instance.delete_dynamic_partition(definition, partition_key(batch))
    if new := list(map(partition_key, range(_last(known, batches) + 1, batches + 1))):
        with suppress(sa.exc.IntegrityError):  # Another process added them meanwhile.
            instance.add_dynamic_partitions(definition, new)


def first_due(instance: dg.DagsterInstance, spec: DatasetSpec, finished: int) -> int:
    """The first batch that is unfinished, or whose end Dagster never heard of because a run was killed."""

    def heard(batch: int) -> bool:
        own = dg.AssetRecordsFilter(spec.key("repairs"), asset_partitions=[partition_key(batch)])
        return bool(instance.fetch_materializations(own, 1).records)

    return _last(heard, finished) + 1


def latest_metadata(instance: dg.DagsterInstance, key: dg.AssetKey, name: str) -> Any:
    event = instance.get_latest_materialization_event(key)
    found = event and event.asset_materialization and event.asset_materialization.metadata.get(name)
    return found.value if found else None


def by_the_daemon(run: dg.DagsterRun) -> bool:
    """Whether it was launched from a code location, beside which sensors and backfills run."""
    # Dagster 1.12 does not name the location, only who launched the run.
    launchers = (BACKFILL_TAG, "dagster/sensor_name", "dagster/schedule_name", "dagster/from_ui")
    return any(tag in run.tags for tag in ("dagster/code_location", *launchers))


def job_in_flight(instance: dg.DagsterInstance, database: Database, job: str) -> bool:
    """Tell whether a run of one of our jobs is under way. One whose process is gone is marked as failed."""
    records = instance.get_run_records(dg.RunsFilter(job_name=job, statuses=_ACTIVE))
    under_way = [_is_under_way(instance, database, record, may_end=True) for record in records]
    return any(under_way)


def _own_assets(spec: DatasetSpec, run: dg.DagsterRun) -> tuple[bool, bool]:
    """Whether the run has some of the dataset's stages, and whether it has nothing else."""
    if run.tags.get(DATASET_TAG) == slug(spec.name):
        return True, True
    own, selected = {spec.key(asset) for asset in (*STAGES, "cleaned")}, set(run.asset_selection or ())
    return bool(selected & own), bool(selected) and selected <= own


def attempts(instance: dg.DagsterInstance, spec: DatasetSpec, batch: int) -> list[dg.RunRecord]:
    """The latest runs that were to clean this batch. The latest comes first."""
    by_sensor = instance.get_run_records(
        dg.RunsFilter(tags={DATASET_TAG: slug(spec.name)}), limit=RECENT_RUNS
    )
    by_hand = [r for r in instance.get_run_records(limit=RECENT_RUNS) if _own_assets(spec, r.dagster_run)[0]]
    records = {record.storage_id: record for record in (*by_sensor, *by_hand)}
    latest_first = [records[number] for number in sorted(records, reverse=True)]
    return [
        record
        for record in latest_first
        if first_batch(record.dagster_run) <= batch <= _batch(record.dagster_run, RANGE_END_TAG)
    ]


def in_flight(instance: dg.DagsterInstance, database: Database, spec: DatasetSpec) -> list[dg.DagsterRun]:
    """The runs that wait to work on the dataset, or do. One whose process is gone is marked as failed.

    Not so a run with other assets too: while those run it holds no lock of ours, and may be in good health.
    """
    runs = []
    for record in instance.get_run_records(dg.RunsFilter(statuses=_ACTIVE)):
        run = record.dagster_run
        some, only = _own_assets(spec, run)
        if some and _is_under_way(instance, database, record, may_end=only):
            runs.append(run)
    return runs


def _is_under_way(
    instance: dg.DagsterInstance, database: Database, record: dg.RunRecord, *, may_end: bool
) -> bool:
    """With `may_end`, a run whose process is gone is marked as failed, or as canceled if it was being so."""
    run = record.dagster_run
    last = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
    quiet = time.time() - (last[0].timestamp if last else record.create_timestamp.timestamp())
    if run.status == dg.DagsterRunStatus.QUEUED or quiet < SILENT_SECONDS:
        return True
    state = liveness(database, run.run_id)
    if state == "working" or (state == "unknown" and quiet < STARTING_SECONDS):
        return True
    if may_end and (state == "killed" or quiet >= ABANDONED_SECONDS):
        if run.status == dg.DagsterRunStatus.CANCELING:
            instance.report_run_canceled(run)
        else:
            instance.report_run_failed(
                run, "Its process is gone. The next run goes on from where it stopped."
            )
        forget_run(database, run.run_id)
    return False
