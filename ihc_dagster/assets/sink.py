"""The asset that writes the cleaned table back to a user's database."""

from typing import Any

import dagster as dg

from ihc_dagster.errors import InputError
from ihc_dagster.resources.dataset_spec import DatasetSpec

DESCRIPTION = "The cleaned table in your own database. Each run sends only what has changed."


def sink_asset(spec: DatasetSpec) -> dg.AssetsDefinition:
    """Define the asset that makes the configured sink equal to the cleaned table."""

    @dg.multi_asset(
        name=spec.named("sink"),
        specs=[spec.asset_spec("sink", DESCRIPTION, [spec.key("cleaned")], "sql")],
        required_resource_keys={spec.store_key},
    )
    def sink(context: dg.AssetExecutionContext) -> dg.MaterializeResult[Any]:
        try:
            config = spec.config()
            if config.sink is None:
                raise InputError(f"The config of {spec.name} has no `sink` any more.")
            with spec.working(context) as service:
                sent = service.write_back(config.sink, config)
        except InputError as error:
            raise dg.Failure(str(error), allow_retries=False) from None
        for note in sent.notes:
            context.log.warning("%s", note)
        counts = {"dagster/row_count": sent.rows, "rows_sent": sent.inserted, "rows_deleted": sent.deleted}
        return dg.MaterializeResult(metadata={"dagster/table_name": config.sink.table, **counts})

    return sink
