"""The asset that takes rows from a user's own asset, through that asset's IO manager."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from ihc_dagster.assets import checks
from ihc_dagster.assets.stage import markdown_table
from ihc_dagster.errors import InputError
from ihc_dagster.resources import runs
from ihc_dagster.resources.wiring import Wiring
from ihc_dagster.service import DatasetService, Delivery

HEARD = "upstream_event"
"""The metadata that says up to which of the upstream asset's materializations it has read."""
_PAGE = 1000


def heard(instance: dg.DagsterInstance, wiring: Wiring) -> int:
    return int(runs.latest_metadata(instance, wiring.key("intake"), HEARD) or 0)


def _materialized(
    instance: dg.DagsterInstance, key: dg.AssetKey, after: int
) -> Iterator[tuple[int, str | None]]:
    more = True
    while more:
        page = instance.fetch_materializations(
            dg.AssetRecordsFilter(key, after_storage_id=after), _PAGE, ascending=True
        )
        for record in page.records:
            yield (after := record.storage_id), record.partition_key
        more = page.has_more


def intake_asset(wiring: Wiring) -> dg.AssetsDefinition:
    upstream = wiring.upstream
    assert upstream is not None
    whole = upstream.to_user_string()
    description = (
        f"Takes the rows of `{whole}` into the store. A partition that comes again replaces its rows."
    )

    def take(context: dg.AssetExecutionContext, service: DatasetService, partition: str | None) -> list[str]:
        from ihc_dagster.tables.typed_frames import typed_source

        config, frame = wiring.config(), context.load_asset_value(upstream, partition_key=partition)
        with service.reading() as reader:
            keyed = reader.terms(config).keyed
            named = [each.name for each in reader.sources() if each.named]
        later = [name for name in named if keyed and partition and name > partition]
        try:
            with service.noting_refusal(partition or whole):
                delivery = Delivery.of_table(
                    typed_source(frame, partition or whole), named=bool(partition) or not keyed
                )
                report = service.ingest([delivery], config, window=config.window.window, later=later)
        except InputError as error:
            context.log.warning("%s", error)
            return [f"Not taken: {error}"]
        return report.lines + report.notes

    @dg.multi_asset(
        name=wiring.named("intake"),
        specs=[wiring.spec("intake", description, [upstream], "postgres")],
        required_resource_keys={wiring.store_key},
    )
    def take_in(context: dg.AssetExecutionContext) -> dg.MaterializeResult[Any]:
        with wiring.open(context) as service:
            with service.reading() as reader:
                since = heard(context.instance, wiring) if reader.exists else 0
                confirmed = [each.source for each in reader.confirmed() if not each.kept_at]
            events = dict(_materialized(context.instance, upstream, since))
            due = {*events.values(), *(None if each == whole else each for each in confirmed)}
            # An asset that Dagster has never materialized, such as an external table, is read as it is.
            due = due or ({None} if not since else set())
            told = [line for each in sorted(due, key=str) for line in take(context, service, each)]
            with service.reading() as reader:
                columns = reader.dataset.columns if reader.exists else []
                refused = reader.alerts(wiring.config().alerts)["nothing_refused"]
            runs.match_partitions(context.instance, service)
        if refused:
            checks.report(context.instance, wiring, "nothing_refused", refused)
        return dg.MaterializeResult(
            metadata={
                HEARD: max(events, default=since),
                "sources": len(due),
                "what_came": markdown_table(["source"], zip(told), longest=400),
                "dagster/column_schema": dg.TableSchema([dg.TableColumn(column) for column in columns]),
                "dagster/column_lineage": dg.TableColumnLineage(
                    {c: [dg.TableColumnDep(upstream, c)] for c in columns}
                ),
            }
        )

    return take_in
