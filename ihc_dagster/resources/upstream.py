"""Reads an upstream asset's materializations, and finds how far the store has taken them in."""

from collections.abc import Iterator

import dagster as dg

from ihc_dagster.resources import dagster_internals
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import DatasetReader, UpstreamCursor

READ_UP_TO = "upstream_event"
"""The metadata of `intake` that shows the cursor."""
_PAGE = 1000
_CLOCK_STEP = 1e-5


def last_read(instance: dg.DagsterInstance, spec: DatasetSpec, reader: DatasetReader) -> UpstreamCursor:
    """Return the store's cursor, with the id that its event has in this instance."""
    assert spec.upstream is not None
    cursor = reader.cursor(spec.upstream.to_user_string())
    if cursor is None:
        return UpstreamCursor()
    if cursor.is_inherited:
        return UpstreamCursor(_inherited_event(instance, spec, cursor.time), cursor.time)
    at_cursor = dg.AssetRecordsFilter(spec.upstream, storage_ids=[cursor.event])
    if any(
        record.timestamp == cursor.time for record in instance.fetch_materializations(at_cursor, 1).records
    ):
        return cursor
    # The instance is a new one, whose ids have started again, or the asset was wiped.
    before = dg.AssetRecordsFilter(spec.upstream, before_timestamp=cursor.time + _CLOCK_STEP)
    records = instance.fetch_materializations(before, 1).records
    return UpstreamCursor(records[0].storage_id if records else 0, cursor.time)


def _inherited_event(instance: dg.DagsterInstance, spec: DatasetSpec, last_delivery: float) -> int:
    """Find the cursor of a store in format 5, which kept it in the metadata of `intake` alone.

    The run that made the store's last delivery has the right value.
    """
    key = spec.key("intake")
    since = dg.AssetRecordsFilter(key, after_timestamp=last_delivery)
    records = (
        instance.fetch_materializations(since, 1, ascending=True).records
        or instance.fetch_materializations(key, 1).records
    )
    materialization = records[0].asset_materialization if records else None
    entry = materialization.metadata.get(READ_UP_TO) if materialization else None
    if not isinstance(entry, dg.IntMetadataValue):
        return 0
    return entry.value or 0


def materializations_after(
    instance: dg.DagsterInstance, key: dg.AssetKey, event: int
) -> Iterator[dg.EventLogRecord]:
    """Yield the asset's materializations after the event with this id, the oldest first."""
    while True:
        later = dg.AssetRecordsFilter(key, after_storage_id=event)
        page = instance.fetch_materializations(later, _PAGE, ascending=True)
        yield from page.records
        if not page.has_more:
            return
        event = page.records[-1].storage_id


def partition_order(context: dg.AssetExecutionContext, key: dg.AssetKey) -> dict[str, int]:
    """Return each partition's position in the asset's definition. Sorted as text, 10 would come before 9."""
    name = dagster_internals.input_name(context.assets_def, key)
    try:
        definition = context.asset_partitions_def_for_input(name)
    except Exception:  # For an asset without partitions, Dagster raises an error that is not public.
        return {}
    partitions = definition.get_partition_keys(dynamic_partitions_store=context.instance)
    return {str(partition): position for position, partition in enumerate(partitions)}
