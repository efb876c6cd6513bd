"""Assembles Dagster's definitions: for one dataset, and for all those under `IHC_HOME`."""

import logging
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import dagster as dg

from ihc_dagster.assets.pipeline import cleaning_assets
from ihc_dagster.errors import InputError
from ihc_dagster.resources.runs import DATASET_TAG
from ihc_dagster.resources.store import STORE, Store
from ihc_dagster.sensors.drift import drift_sensor
from ihc_dagster.sensors.inbox import inbox_sensor
from ihc_dagster.settings import process
from ihc_dagster.settings.config import config_at, load_config
from ihc_dagster.settings.home import Home, check_name, slug
from ihc_dagster.store import datasets


@cache
def _store(home: Home) -> Store:
    """One object for each home: Dagster merges definitions only if a shared resource is the same one."""
    return Store(home=str(home.path))


def pipeline(name: str, config_path: Path, home: Home, *, suite: bool, **for_cli: Any) -> dg.Definitions:
    assets = cleaning_assets(name, config_path, suite=suite, **for_cli)
    job = dg.define_asset_job(
        f"{slug(name)}_clean",
        dg.AssetSelection.assets(assets),
        description=f"Cleans batches of {slug(name)}, from the window to the cleaned dataset.",
        executor_def=dg.in_process_executor,
        run_tags={DATASET_TAG: slug(name)},
    )
    sensors = [inbox_sensor(name, config_path, home), drift_sensor(name, job)]
    return dg.Definitions(assets=[assets], jobs=[job], sensors=sensors, resources={STORE: _store(home)})


def dataset_definitions(config: str | os.PathLike[str], *, marts: bool = False) -> dg.Definitions:
    """One dataset's assets, checks, job and sensors, to merge into your own Dagster project.

    The store is the one at `IHC_DATABASE_URL`, or else the embedded one under `IHC_HOME`.

    Args:
        config: The dataset's YAML file. The dataset is named after it.
        marts: Add the dbt marts too, which takes a few seconds more to load.

    Raises:
        InputError: The file is missing or not valid.

    Example:
        defs = dagster.Definitions.merge(my_definitions, dataset_definitions("orders.yaml"))
    """
    path, home = Path(config).absolute(), Home.from_environment()
    name, suite = check_name(path.stem), bool(load_config(path).choices.get("expectations"))
    definitions = pipeline(name, path, home, suite=suite)
    if not marts:
        return definitions
    from ihc_dagster.assets.marts import mart_definitions

    return dg.Definitions.merge(definitions, mart_definitions(name, home, _store(home)))


def _datasets(home: Home) -> dict[str, bool]:
    """Those with a config and those in the store, and whether each has a suite."""
    with _store(home).open() as database, database.reading() as connection:
        found = {name: datasets.has_suite(connection, name) for name in datasets.names(connection)}
    for name in home.configured():
        try:
            found.setdefault(check_name(name), False)
        except InputError as error:
            logging.getLogger(__name__).warning("%s", error)
        with suppress(InputError):  # Its inbox sensor reports a broken config.
            found[name] |= bool(config_at(home.config(name)).choices.get("expectations"))
    return found


@dg.definitions
def cleaning() -> dg.Definitions:
    """The code location of the paper's pipeline."""
    process.tune()
    home = Home.from_environment()
    each = [pipeline(name, home.config(name), home, suite=suite) for name, suite in _datasets(home).items()]
    return dg.Definitions.merge(dg.Definitions(executor=dg.in_process_executor), dg.Definitions(), *each)


@dg.definitions
def marts() -> dg.Definitions:
    """The code location of the dbt marts, apart so that no cleaning run pays for importing dbt."""
    process.tune()
    from ihc_dagster.assets.marts import mart_definitions

    home = Home.from_environment()
    each = [mart_definitions(name, home, _store(home)) for name in _datasets(home)]
    return dg.Definitions.merge(dg.Definitions(executor=dg.in_process_executor), dg.Definitions(), *each)
