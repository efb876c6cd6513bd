"""Finds and maintains a dataset's partitions and runs in Dagster."""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from itertools import count, takewhile
from typing import Any

import dagster as dg
import sqlalchemy as sa

from ihc_dagster.engine.stages import STAGES
from ihc_dagster.resources import dagster_internals
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import (
    Database,
    DatasetService,
)
from ihc_dagster.service.liveness import delete_working_steps, liveness
from ihc_dagster.settings.home import slug

DATASET_TAG = "ihc/dataset"
GATED_TAG = "ihc/stops_on_drift"
RANGE_START_TAG = "dagster/asset_partition_range_start"
RANGE_END_TAG = "dagster/asset_partition_range_end"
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
    """Define the dataset's partitions, one for each batch."""
    return dg.DynamicPartitionsDefinition(name=f"{slug(name)}_batches")


def partition_key(batch: int) -> str:
    return f"{batch:06d}"


def range_tags(first: int, last: int) -> dict[str, str]:
    """Return the tags that make one run cover a range of batches."""
    return {RANGE_START_TAG: partition_key(first), RANGE_END_TAG: partition_key(last)}


def _batch_in_tag(run: dg.DagsterRun, tag: str) -> int:
    key = run.tags.get(tag) or run.tags.get("dagster/partition") or ""
    return int(key) if key.isdecimal() else 0


def first_batch(run: dg.DagsterRun) -> int:
    """Return the first batch that a run covers, or 0 if it covers none."""
    return _batch_in_tag(run, RANGE_START_TAG)


def _last_present(is_present: Callable[[int], bool], highest: int) -> int:
    """Return the last batch that is present, given that those before it are present too.

    Each question costs a query, and the answer is nearly always `highest` itself. So the search goes back
    from there in doubling steps, and then bisects the last step.
    """
    batch = highest
    step = 1
    while batch > 0 and not is_present(batch):
        batch = max(batch - step, 0)
        step *= 2
    skipped = range(batch + 1, batch + step // 2)
    return batch + bisect_left(skipped, True, key=lambda later: not is_present(later))


def sync_partitions(instance: dg.DagsterInstance, service: DatasetService) -> None:
    """Give Dagster one partition for each batch, and delete any beyond, which a retraction may have left."""
    definition = str(partitions(service.name).name)

    def has_partition(batch: int) -> bool:
        return instance.has_dynamic_partition(definition, partition_key(batch))

    def count_batches() -> int:
        with service.reading() as reader:
            return reader.progress().batches

    batches = count_batches()
    surplus = list(takewhile(has_partition, count(batches + 1)))
    if surplus:
        batches_now = count_batches()  # The surplus may be another process's new batches.
        for batch in reversed(surplus):
            if batch > batches_now:
                instance.delete_dynamic_partition(definition, partition_key(batch))

    first_missing = _last_present(has_partition, batches) + 1
    missing = [partition_key(batch) for batch in range(first_missing, batches + 1)]
    if missing:
        with suppress(sa.exc.IntegrityError):  # Another process added them meanwhile.
            instance.add_dynamic_partitions(definition, missing)


def first_unreported_batch(instance: dg.DagsterInstance, spec: DatasetSpec, finished: int) -> int:
    """Return the first batch that is unfinished, or whose end a killed run never reported to Dagster."""

    def is_reported(batch: int) -> bool:
        of_batch = dg.AssetRecordsFilter(spec.key("repairs"), asset_partitions=[partition_key(batch)])
        return bool(instance.fetch_materializations(of_batch, 1).records)

    return _last_present(is_reported, finished) + 1


def latest_metadata(instance: dg.DagsterInstance, key: dg.AssetKey, name: str) -> Any:
    """Return one metadata value of an asset's latest materialization, or None."""
    event = instance.get_latest_materialization_event(key)
    if event is None or event.asset_materialization is None:
        return None
    entry = event.asset_materialization.metadata.get(name)
    return entry.value if entry else None


def is_job_active(instance: dg.DagsterInstance, database: Database, job: str) -> bool:
    """Tell whether a run of one of our jobs is under way. One whose process is gone is marked as failed."""
    records = instance.get_run_records(dg.RunsFilter(job_name=job, statuses=_ACTIVE))
    under_way = [_is_under_way(instance, database, record, may_end=True) for record in records]
    return any(under_way)


def _selects_dataset(spec: DatasetSpec, run: dg.DagsterRun) -> tuple[bool, bool]:
    """Tell whether a run has some of the dataset's stages, and whether it has nothing else."""
    if run.tags.get(DATASET_TAG) == slug(spec.name):
        return True, True
    dataset_keys = {spec.key(asset) for asset in (*STAGES, "cleaned")}
    selected = set(run.asset_selection or ())
    return bool(selected & dataset_keys), bool(selected) and selected <= dataset_keys


def attempts_at_batch(instance: dg.DagsterInstance, spec: DatasetSpec, batch: int) -> list[dg.RunRecord]:
    """Return the recent runs that were to clean this batch, the latest first."""
    tagged = dg.RunsFilter(tags={DATASET_TAG: slug(spec.name)})
    records = {record.storage_id: record for record in instance.get_run_records(tagged, limit=RECENT_RUNS)}
    for record in instance.get_run_records(limit=RECENT_RUNS):  # Runs from the UI have no tag of ours.
        has_stages, _ = _selects_dataset(spec, record.dagster_run)
        if has_stages:
            records[record.storage_id] = record
    latest_first = [records[number] for number in sorted(records, reverse=True)]
    return [
        record
        for record in latest_first
        if first_batch(record.dagster_run) <= batch <= _batch_in_tag(record.dagster_run, RANGE_END_TAG)
    ]


def active_runs(instance: dg.DagsterInstance, database: Database, spec: DatasetSpec) -> list[dg.DagsterRun]:
    """Return the runs that work on the dataset or wait to. A run whose process is gone is marked as failed.

    A run that has other assets too is never marked. While those are materialized it holds no lock of ours,
    and so it may be in good health.
    """
    runs = []
    for record in instance.get_run_records(dg.RunsFilter(statuses=_ACTIVE)):
        run = record.dagster_run
        has_stages, has_nothing_else = _selects_dataset(spec, run)
        if has_stages and _is_under_way(instance, database, record, may_end=has_nothing_else):
            runs.append(run)
    return runs


def _is_under_way(
    instance: dg.DagsterInstance, database: Database, record: dg.RunRecord, *, may_end: bool
) -> bool:
    """Tell whether a run that Dagster lists as active really is. With `may_end`, a dead one is ended."""
    run = record.dagster_run
    silence = dagster_internals.silent_seconds(instance, record)
    if run.status == dg.DagsterRunStatus.QUEUED or silence < SILENT_SECONDS:
        return True
    state = liveness(database, run.run_id)
    if state == "working" or (state == "unknown" and silence < STARTING_SECONDS):
        return True
    if may_end and (state == "killed" or silence >= ABANDONED_SECONDS):
        dagster_internals.end_dead_run(instance, run)
        delete_working_steps(database, run.run_id)
    return False
