"""Defines the one op behind a dataset's assets.

It takes any selection of stages over any range of batches.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from urllib.parse import urlencode, urlsplit

import dagster as dg

from ihc_dagster.assets import checks, cleaned
from ihc_dagster.assets.run import STAGE_ASSETS, CleaningRun, RunOptions
from ihc_dagster.errors import InputError
from ihc_dagster.resources import events, runs
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.resources.instance import pool_connections

REVIEW_PAGES = {"spellings": "values", "repairs": "cells", "cleaned": ""}


def _review_link(spec: DatasetSpec, asset: str) -> dict[str, Any]:
    """Return the metadata that links an asset to its review page, if `IHC_REVIEW_URL` says where those are.

    Only the address's host and path are used, so that no token can reach Dagster.
    """
    base = urlsplit(os.environ.get("IHC_REVIEW_URL", ""))
    if not base.hostname or asset not in REVIEW_PAGES:
        return {}
    page = f"{base.scheme}://{base.netloc.rpartition('@')[2]}{base.path.rstrip('/')}/{REVIEW_PAGES[asset]}"
    return {"review": dg.MetadataValue.url(f"{page}?{urlencode({'dataset': spec.name})}")}


def _asset_specs(spec: DatasetSpec) -> list[dg.AssetSpec]:
    """Declare the stages, partitioned by batch, and the cleaned table below them."""
    intake = ["intake"] if spec.upstream else []

    def declare(asset: str, description: str, after: Sequence[str], kind: str, **more: Any) -> dg.AssetSpec:
        parents = [spec.key(parent) for parent in after]
        metadata = _review_link(spec, asset) | more.pop("metadata", {})
        return spec.asset_spec(asset, description, parents, kind, skippable=True, metadata=metadata, **more)

    by_batch = runs.partitions(spec.name)
    stages = [
        declare(stage.name, stage.description, stage.after or intake, stage.kind, partitions_def=by_batch)
        for stage in STAGE_ASSETS
    ]
    metadata = {"dagster/table_name": cleaned.table_name(spec)}
    table = declare("cleaned", cleaned.DESCRIPTION, ["repairs", *intake], "postgres", metadata=metadata)
    return [*stages, table.with_io_manager_key(spec.named("reader"))]


def cleaning_assets(
    spec: DatasetSpec,
    *,
    flags: dict[str, Any] | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> dg.AssetsDefinition:
    """Define the assets that clean a dataset, with their checks.

    Args:
        flags: The command line's settings for a replay.
        on_progress: Called after each stage with the batches done, such as 2.5 halfway through batch 3.
    """

    @dg.multi_asset(
        name=spec.named("stages"),
        specs=_asset_specs(spec),
        check_specs=checks.specs(spec),
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={spec.store_key},
    )
    def stages(context: dg.AssetExecutionContext, config: RunOptions) -> Iterator[Any]:
        pool_connections(context.instance)
        try:
            dataset_config = spec.config()
            with spec.working(context) as service:
                run = CleaningRun(context, service, spec, dataset_config, config, on_progress)
                with events.batched(context.instance, len(run.batches)):
                    yield from run.events(flags or {})
        except InputError as error:
            raise dg.Failure(str(error), allow_retries=False) from error

    return stages
