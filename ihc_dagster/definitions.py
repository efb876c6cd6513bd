"""Assembles Dagster's definitions: for one dataset, and for all those under `IHC_HOME`."""

import logging
import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import dagster as dg

from ihc_dagster.assets.intake import intake_asset
from ihc_dagster.assets.pipeline import cleaning_assets
from ihc_dagster.assets.sink import sink_asset
from ihc_dagster.errors import InputError
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.resources.reader import reader
from ihc_dagster.resources.runs import DATASET_TAG
from ihc_dagster.resources.store import STORE, HeldStore, Store
from ihc_dagster.sensors import follower
from ihc_dagster.sensors.drift import drift_sensor
from ihc_dagster.sensors.inbox import inbox_sensor
from ihc_dagster.service import DatasetService, dataset_names
from ihc_dagster.settings import process
from ihc_dagster.settings.config import Config, config_at, load_config
from ihc_dagster.settings.home import Home, check_name, slug

Upstream = str | Sequence[str] | dg.AssetKey | dg.AssetsDefinition | dg.AssetSpec


@cache
def _store(home: Home) -> Store:
    """One object for each home: Dagster merges definitions only if a shared resource is the same one."""
    return Store(home=str(home.path))


def _job(name: str, assets: dg.AssetsDefinition, description: str, **more: Any) -> Any:
    selection = dg.AssetSelection.assets(assets)
    return dg.define_asset_job(
        name, selection, description=description, executor_def=dg.in_process_executor, **more
    )


def pipeline(spec: DatasetSpec, **in_process: Any) -> dg.Definitions:
    """All of a dataset's definitions but the marts."""
    stages, own = cleaning_assets(spec, **in_process), slug(spec.name)
    description = f"Cleans batches of {own}, from the window to the cleaned dataset."
    assets, jobs = [stages], [_job(spec.named("clean"), stages, description, run_tags={DATASET_TAG: own})]
    sensors = [inbox_sensor(spec), drift_sensor(spec, jobs[0])]
    if spec.upstream:
        assets.append(intake_asset(spec))
        jobs.append(_job(spec.named("take_in"), assets[-1], f"Takes the upstream asset's rows into {own}."))
        sensors.append(follower.upstream_sensor(spec, jobs[-1]))
    if spec.config_at_load().sink:
        assets.append(sink_asset(spec))
        jobs.append(_job(spec.named("write"), assets[-1], f"Writes {own} back to your database."))
        sensors.append(follower.sink_sensor(spec, jobs[-1]))
    resources = {spec.store_key: spec.store, spec.named("reader"): reader(spec)}
    return dg.Definitions(assets=assets, jobs=jobs, sensors=sensors, resources=resources)


def mart_definitions(spec: DatasetSpec) -> dg.Definitions:
    from ihc_dagster.assets.marts import mart_assets

    assets = mart_assets(spec)
    job = _job(spec.named("marts"), assets, f"Builds the dbt marts of {slug(spec.name)}.")
    sensor = follower.marts_sensor(spec, job)
    return dg.Definitions(
        assets=[assets], jobs=[job], sensors=[sensor], resources={spec.store_key: spec.store}
    )


def assemble(
    name: str,
    config: Callable[[], Config],
    marts: bool,
    upstream: Upstream | None,
    store: Store | None,
    key_prefix: str | Sequence[str] | None,
    group_name: str | None,
    owners: Sequence[str] | None,
) -> dg.Definitions:
    home, prefix = (
        Home.from_environment(),
        key_prefix.split("/") if isinstance(key_prefix, str) else key_prefix,
    )
    if isinstance(upstream, dg.AssetsDefinition | dg.AssetSpec):
        upstream = upstream.key
    elif upstream is not None and not isinstance(upstream, dg.AssetKey):
        upstream = dg.AssetKey(upstream.split("/") if isinstance(upstream, str) else upstream)
    resource = (store, f"{slug(name)}_store") if store else (_store(home), STORE)
    spec = DatasetSpec(
        check_name(name), home, config, *resource, prefix or (), group_name, owners or (), upstream, marts
    )
    return dg.Definitions.merge(pipeline(spec), mart_definitions(spec) if marts else dg.Definitions())


def dataset_definitions(
    config: str | os.PathLike[str],
    *,
    marts: bool = False,
    upstream: Upstream | None = None,
    store: Store | None = None,
    key_prefix: str | Sequence[str] | None = None,
    group_name: str | None = None,
    owners: Sequence[str] | None = None,
) -> dg.Definitions:
    """One dataset's assets, checks, jobs and sensors, to merge into your own Dagster project.

    Args:
        config: The dataset's YAML file. The dataset is named after it.
        marts: Add the dbt marts too, which takes a few seconds more to load.
        upstream: Your asset, or its key. Its IO manager must load it as a pandas, polars or Arrow table.
        store: Default: the database at `IHC_DATABASE_URL`, or else the embedded one under `IHC_HOME`.
        key_prefix: Goes before the dataset's name in every asset key.
        group_name: Default: the dataset's name.
        owners: As Dagster takes them: addresses, or `team:NAME`.

    Raises:
        InputError: The file is missing or not valid.

    Example:
        defs = dagster.Definitions.merge(mine, dataset_definitions("orders.yaml", upstream="raw_orders"))
    """
    load_config(path := Path(config).absolute())
    read = partial(config_at, path)
    return assemble(path.stem, read, marts, upstream, store, key_prefix, group_name, owners)


def _datasets() -> list[DatasetSpec]:
    """Those with a config and those in the store."""
    home = Home.from_environment()
    store = HeldStore(home=str(home.path))
    suites = {}
    with store.open() as database:
        for name in dataset_names(database):
            with DatasetService(database, name).reading() as reader:
                suites[name] = reader.dataset.settings.expectations is not None
    for name in home.configured():
        try:
            suites.setdefault(check_name(name), False)
        except InputError as error:
            logging.getLogger(__name__).warning("%s", error)
    return [
        DatasetSpec(name, home, partial(config_at, home.config(name)), store, suite=suite)
        for name, suite in suites.items()
    ]


@dg.definitions
def cleaning() -> dg.Definitions:
    """The code location of the paper's pipeline."""
    process.tune()
    each = map(pipeline, _datasets())
    return dg.Definitions.merge(dg.Definitions(executor=dg.in_process_executor), dg.Definitions(), *each)


@dg.definitions
def marts() -> dg.Definitions:
    """The code location of the dbt marts, apart so that no cleaning run pays for importing dbt."""
    process.tune()
    each = map(mart_definitions, _datasets())
    return dg.Definitions.merge(dg.Definitions(executor=dg.in_process_executor), dg.Definitions(), *each)
