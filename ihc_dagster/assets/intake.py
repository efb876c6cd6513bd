"""The asset that takes rows from a user's own asset, through that asset's IO manager."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from ihc_dagster.assets import checks
from ihc_dagster.assets.stage import markdown_table
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.resources import runs
from ihc_dagster.resources.wiring import Wiring
from ihc_dagster.store import alerts, datasets, feeding, intake, notices, sources
from ihc_dagster.store.database import Database
from ihc_dagster.store.delivery import Delivery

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
    upstream, name = wiring.upstream, wiring.name
    assert upstream is not None
    whole = upstream.to_user_string()
    description = (
        f"Takes the rows of `{whole}` into the store. A partition that comes again replaces its rows."
    )

    def take(context: dg.AssetExecutionContext, database: Database, partition: str | None) -> list[str]:
        from ihc_dagster.tables.typed_frames import typed_source

        config, frame = wiring.config(), context.load_asset_value(upstream, partition_key=partition)
        with database.reading() as connection:
            dataset = datasets.find(connection, name)
            keyed = intake.terms_for(dataset, config, {}).keyed
            after = 'named AND name COLLATE "C" > :name'
            later = (
                sources.select(connection, dataset, after, name=partition)
                if dataset and keyed and partition
                else []
            )
        window = Window(config.window.rows, None, config.window.memory_mb)
        try:
            with feeding.noting_refusal(database, name, partition or whole):
                delivery = Delivery.of_table(
                    typed_source(frame, partition or whole), named=bool(partition) or not keyed
                )
                fed = feeding.feed(
                    database, name, [delivery], config, {}, window, [each.name for each in later]
                )
        except InputError as error:
            context.log.warning("%s", error)
            return [f"Not taken: {error}"]
        return fed.lines + fed.notes

    @dg.multi_asset(
        name=wiring.named("intake"),
        specs=[wiring.spec("intake", description, [upstream], "postgres")],
        required_resource_keys={wiring.store_key},
    )
    def take_in(context: dg.AssetExecutionContext) -> dg.MaterializeResult[Any]:
        with wiring.open(context) as database:
            with database.reading() as connection:
                since = heard(context.instance, wiring) if datasets.find(connection, name) else 0
                confirmed = [each.source for each in notices.confirmed(connection, name) if not each.kept_at]
            events = dict(_materialized(context.instance, upstream, since))
            due = {*events.values(), *(None if each == whole else each for each in confirmed)}
            # An asset that Dagster has never materialized, such as an external table, is read as it is.
            due = due or ({None} if not since else set())
            told = [line for each in sorted(due, key=str) for line in take(context, database, each)]
            with database.reading() as connection:
                dataset = datasets.find(connection, name)
                runs.match_partitions(context.instance, database, name)
                refused = alerts.alerts(connection, name, wiring.config().alerts)["nothing_refused"]
        if refused:
            checks.report(context.instance, wiring, "nothing_refused", refused)
        columns = dataset.columns if dataset else []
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
