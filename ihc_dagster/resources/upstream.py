"""An upstream asset's materializations, and how far the store has read them."""

from collections.abc import Iterator

import dagster as dg

from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import DatasetReader, UpstreamCursor

READ_UP_TO = "upstream_event"
"""The metadata of `intake` that shows the cursor."""
_PAGE = 1000
_CLOCK_STEP = 1e-5


def last_read(instance: dg.DagsterInstance, spec: DatasetSpec, reader: DatasetReader) -> UpstreamCursor:
    """The store's cursor, with the id that its event has in this instance."""
    assert spec.upstream is not None
    cursor = reader.cursor(spec.upstream.to_user_string())
    if cursor is None:
        return UpstreamCursor()
    if cursor.is_inherited:
        return UpstreamCursor(_inherited_event(instance, spec, cursor.time), cursor.time)
    own = dg.AssetRecordsFilter(spec.upstream, storage_ids=[cursor.event])
    if any(record.timestamp == cursor.time for record in instance.fetch_materializations(own, 1).records):
        return cursor
    # The instance is a new one, whose ids have started again, or the asset was wiped.
    before = dg.AssetRecordsFilter(spec.upstream, before_timestamp=cursor.time + _CLOCK_STEP)
    records = instance.fetch_materializations(before, 1).records
    return UpstreamCursor(records[0].storage_id if records else 0, cursor.time)


def _inherited_event(instance: dg.DagsterInstance, spec: DatasetSpec, last_delivery: float) -> int:
    """Format 5 left the cursor to Dagster. The run that made the store's last delivery has the right one."""
    key = spec.key("intake")
    since = dg.AssetRecordsFilter(key, after_timestamp=last_delivery)
    records = (
        instance.fetch_materializations(since, 1, ascending=True).records
        or instance.fetch_materializations(key, 1).records
    )
    materialization = records[0].asset_materialization if records else None
    shown = materialization.metadata.get(READ_UP_TO) if materialization else None
    return shown.value or 0 if isinstance(shown, dg.IntMetadataValue) else 0


def materializations_after(
    instance: dg.DagsterInstance, key: dg.AssetKey, event: int
) -> Iterator[dg.EventLogRecord]:
    more = True
    while more:
        page = instance.fetch_materializations(
            dg.AssetRecordsFilter(key, after_storage_id=event), _PAGE, ascending=True
        )
        yield from page.records
        more = page.has_more
        event = page.records[-1].storage_id if more else event


def partition_order(context: dg.AssetExecutionContext, key: dg.AssetKey) -> dict[str, int]:
    """Each partition's place in the asset's definition. As text, 10 would come before 9."""
    [name] = (name for name, own in context.assets_def.keys_by_input_name.items() if own == key)
    try:
        definition = context.asset_partitions_def_for_input(name)
    except Exception:  # For an asset without partitions, Dagster raises an error that is not public.
        return {}
    keys = definition.get_partition_keys(dynamic_partitions_store=context.instance)
    return {str(own): place for place, own in enumerate(keys)}
