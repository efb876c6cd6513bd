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
from ihc_dagster.resources.io_manager import cleaned_table_io_manager
from ihc_dagster.resources.runs import DATASET_TAG
from ihc_dagster.resources.store import STORE, OpenStore, Store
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
    """Return one object for each home, since Dagster merges definitions only if a shared resource is the
    same.
    """
    return Store(home=str(home.path))


def _job(name: str, assets: dg.AssetsDefinition, description: str, **more: Any) -> Any:
    selection = dg.AssetSelection.assets(assets)
    return dg.define_asset_job(
        name, selection, description=description, executor_def=dg.in_process_executor, **more
    )


def pipeline(spec: DatasetSpec, **run_hooks: Any) -> dg.Definitions:
    """Assemble all of a dataset's definitions but the marts. `run_hooks` go to `cleaning_assets`."""
    name = slug(spec.name)
    stages = cleaning_assets(spec, **run_hooks)
    description = f"Cleans batches of {name}, from the window to the cleaned dataset."
    clean_job = _job(spec.named("clean"), stages, description, run_tags={DATASET_TAG: name})
    assets = [stages]
    jobs = [clean_job]
    sensors = [inbox_sensor(spec), drift_sensor(spec, clean_job)]

    if spec.upstream:
        intake = intake_asset(spec)
        intake_job = _job(spec.named("take_in"), intake, f"Takes the upstream asset's rows into {name}.")
        assets.append(intake)
        jobs.append(intake_job)
        sensors.append(follower.upstream_sensor(spec, intake_job))

    if spec.config_at_load().sink:
        sink = sink_asset(spec)
        sink_job = _job(spec.named("write"), sink, f"Writes {name} back to your database.")
        assets.append(sink)
        jobs.append(sink_job)
        sensors.append(follower.sink_sensor(spec, sink_job))

    resources = {spec.store_key: spec.store, spec.named("reader"): cleaned_table_io_manager(spec)}
    return dg.Definitions(assets=assets, jobs=jobs, sensors=sensors, resources=resources)


def mart_definitions(spec: DatasetSpec) -> dg.Definitions:
    """Assemble the assets, the job and the sensor of a dataset's marts. This imports dbt, which is slow."""
    from ihc_dagster.assets.marts import mart_assets

    assets = mart_assets(spec)
    job = _job(spec.named("marts"), assets, f"Builds the dbt marts of {slug(spec.name)}.")
    sensor = follower.marts_sensor(spec, job)
    return dg.Definitions(
        assets=[assets], jobs=[job], sensors=[sensor], resources={spec.store_key: spec.store}
    )


def _asset_key(upstream: Upstream | None) -> dg.AssetKey | None:
    if upstream is None or isinstance(upstream, dg.AssetKey):
        return upstream
    if isinstance(upstream, dg.AssetsDefinition | dg.AssetSpec):
        return upstream.key
    return dg.AssetKey(upstream.split("/") if isinstance(upstream, str) else upstream)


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
    """Assemble one dataset's definitions for a user's project.

    `dataset_definitions` describes the arguments.
    """
    home = Home.from_environment()
    prefix = key_prefix.split("/") if isinstance(key_prefix, str) else key_prefix
    spec = DatasetSpec(
        name=check_name(name),
        home=home,
        config=config,
        store=store or _store(home),
        store_key=f"{slug(name)}_store" if store else STORE,
        prefix=prefix or (),
        group=group_name,
        owners=owners or (),
        upstream=_asset_key(upstream),
        marts=marts,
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
    """Return one dataset's assets, checks, jobs and sensors, to merge into your own Dagster project.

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
    path = Path(config).absolute()
    load_config(path)  # A config that is not valid is refused now, and not at the first run.
    read = partial(config_at, path)
    return assemble(path.stem, read, marts, upstream, store, key_prefix, group_name, owners)


def _datasets() -> list[DatasetSpec]:
    """Describe every dataset that has a config under `IHC_HOME`, or rows in the store."""
    home = Home.from_environment()
    store = OpenStore(home=str(home.path))
    has_suite = {}
    if home.has_store():  # Every run loads this too, and none may start a database of its own.
        with store.open() as database:
            for name in dataset_names(database):
                with DatasetService(database, name).reading() as reader:
                    has_suite[name] = reader.dataset.settings.expectations is not None
    for name in home.configured():
        try:
            has_suite.setdefault(check_name(name), False)
        except InputError as error:
            logging.getLogger(__name__).warning("%s", error)
    return [
        DatasetSpec(name, home, partial(config_at, home.config(name)), store, suite=suite)
        for name, suite in has_suite.items()
    ]


@dg.definitions
def cleaning() -> dg.Definitions:
    """Define the code location that cleans the datasets of `ihc up`."""
    process.tune()
    datasets = map(pipeline, _datasets())
    return dg.Definitions.merge(dg.Definitions(executor=dg.in_process_executor), dg.Definitions(), *datasets)


@dg.definitions
def marts() -> dg.Definitions:
    """Define the code location of the dbt marts.

    It stands apart, so that no cleaning run has to import dbt.
    """
    process.tune()
    datasets = map(mart_definitions, _datasets())
    return dg.Definitions.merge(dg.Definitions(executor=dg.in_process_executor), dg.Definitions(), *datasets)
