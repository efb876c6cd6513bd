"""The asset that takes rows from a user's own asset, through that asset's IO manager."""

from dataclasses import dataclass
from typing import Any

import dagster as dg

from ihc_dagster.assets import checks
from ihc_dagster.assets.stage import markdown_table
from ihc_dagster.errors import InputError, cause_of
from ihc_dagster.resources import dagster_internals, runs, upstream
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.service import DatasetService, Delivery, UpstreamCursor
from ihc_dagster.settings.config import Config


def intake_asset(spec: DatasetSpec) -> dg.AssetsDefinition:
    """Define the asset that ingests the upstream asset's new materializations."""
    key = spec.upstream
    assert key is not None
    upstream_name = key.to_user_string()
    description = (
        f"Takes the rows of `{upstream_name}` into the store. A partition that comes again replaces its rows."
    )

    @dg.multi_asset(
        name=spec.named("intake"),
        specs=[spec.asset_spec("intake", description, [key], "postgres")],
        required_resource_keys={spec.store_key},
    )
    def take_in(context: dg.AssetExecutionContext) -> dg.MaterializeResult[Any]:
        config = spec.config()
        order = upstream.partition_order(context, key)
        with spec.working(context) as service:
            with service.reading() as reader:
                cursor = upstream.last_read(context.instance, spec, reader)
                confirmed = [notice.source for notice in reader.confirmed_snapshots() if not notice.kept_at]
                refused = [
                    source
                    for source in reader.refused_sources()
                    if source in order or source == upstream_name
                ]
            records = list(upstream.materializations_after(context.instance, key, cursor.event))
            partitions = {record.partition_key for record in records}
            partitions.update(None if source == upstream_name else source for source in confirmed + refused)
            if (
                not partitions and not cursor.event
            ):  # Dagster has never materialized it, as with an external table.
                partitions = {None}

            intake = _Intake(context, service, config, key, order)
            messages = []
            for partition in sorted(partitions, key=intake.sort_key):
                messages += intake.take(partition)
            if records:
                cursor = UpstreamCursor(records[-1].storage_id, records[-1].timestamp)
            service.move_cursor(upstream_name, cursor)
            runs.sync_partitions(context.instance, service)
            with service.reading() as reader:
                columns = reader.dataset.columns if reader.exists else []
                problems = reader.alerts(config)["nothing_refused"]
        if problems or refused:
            checks.report(context.instance, spec, "nothing_refused", problems)
        return dg.MaterializeResult(
            metadata={
                upstream.READ_UP_TO: cursor.event,
                "sources": len(partitions),
                "what_came": markdown_table(["source"], zip(messages), longest=400),
                "dagster/column_schema": dg.TableSchema([dg.TableColumn(column) for column in columns]),
                "dagster/column_lineage": dg.TableColumnLineage(
                    {column: [dg.TableColumnDep(key, column)] for column in columns}
                ),
            }
        )

    return take_in


@dataclass(frozen=True)
class _Intake:
    """Ingests partitions of the upstream asset in one run. None stands for an asset without partitions."""

    context: dg.AssetExecutionContext
    service: DatasetService
    config: Config
    key: dg.AssetKey
    order: dict[str, int]

    def sort_key(self, partition: str | None) -> tuple[int, str]:
        """Order partitions as the asset does.

        Those that it no longer has, such as the oldest days, come first.
        """
        return self.order.get(partition or "", -1), partition or ""

    def take(self, partition: str | None) -> list[str]:
        """Ingest one partition, and return what became of it. A refusal holds up no other partition."""
        from ihc_dagster.tables.typed_frames import from_typed_frame

        source = partition or self.key.to_user_string()
        with self.service.reading() as reader:
            keyed = reader.load_options(self.config).keyed
            taken = (
                [stored.name for stored in reader.sources() if stored.named] if keyed and partition else []
            )
        later = [name for name in taken if self.sort_key(name) > self.sort_key(partition)]
        try:
            with self.service.recording_refusal(source):
                table = from_typed_frame(self._load(partition, source), source)
                delivery = Delivery.of_table(table, named=bool(partition) or not keyed)
                report = self.service.ingest(
                    [delivery], self.config, window=self.config.window.window, later=later
                )
        except InputError as error:
            self.context.log.warning("%s", error)
            return [f"Not taken: {error}"]
        return report.lines + report.notes

    def _load(self, partition: str | None, source: str) -> Any:
        try:
            return dagster_internals.load_asset_value(self.context, self.key, partition)
        except Exception as error:  # An IO manager is the user's code, and may raise anything.
            raise InputError(
                f"{source}: its IO manager cannot load it ({cause_of(error)}). Materialize it again;"
                " each run of `intake` also tries it again."
            ) from None
