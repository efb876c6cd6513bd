"""A dataset's place in a Dagster project."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dagster as dg

from ihc_dagster.errors import InputError
from ihc_dagster.resources.dagster_internals import is_from_daemon
from ihc_dagster.resources.store import STORE, Store, require_existing
from ihc_dagster.service import (
    DatasetService,
)
from ihc_dagster.service.liveness import working_step
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home, slug


@dataclass(frozen=True)
class DatasetSpec:
    """Says how one dataset appears in a Dagster project: its names, its keys and its store.

    Attributes:
        config: Reads the dataset's config anew, so that editing it needs no restart.
        store: A resource whose `open` gives the database.
        store_key: The key of that resource.
        prefix: Goes before the dataset's name in every asset key.
        upstream: The user's asset that the rows come from, if there is one.
        marts: Whether the dbt marts are among the assets.
        suite: Whether the stored dataset has expectations, whatever its config says.
    """

    name: str
    home: Home
    config: Callable[[], Config]
    store: Any
    store_key: str = STORE
    prefix: Sequence[str] = ()
    group: str | None = None
    owners: Sequence[str] = ()
    upstream: dg.AssetKey | None = None
    marts: bool = True
    suite: bool = False

    def named(self, part: str) -> str:
        """Return the name of one of the dataset's ops, jobs, sensors or resources."""
        return f"{slug(self.name)}_{part}"

    def key(self, *asset: str) -> dg.AssetKey:
        """Return the key of one of the dataset's assets."""
        return dg.AssetKey([*self.prefix, slug(self.name), *asset])

    @property
    def group_name(self) -> str:
        return self.group or slug(self.name)

    def asset_spec(
        self, asset: str, description: str, deps: Sequence[dg.AssetKey], kind: str, **more: Any
    ) -> dg.AssetSpec:
        """Describe one of the dataset's assets, with the dataset's group and owners."""
        shared = {"kinds": {kind}, "group_name": self.group_name, "owners": list(self.owners)}
        return dg.AssetSpec(self.key(asset), deps=deps, description=description, **shared | more)

    def config_at_load(self) -> Config:
        """Return the config that decides which assets and checks there are.

        A broken config counts as an empty one, so that the code location still loads. The inbox sensor
        reports it.
        """
        with suppress(InputError):
            return self.config()
        return Config()

    @contextmanager
    def open(self, context: Any) -> Iterator[DatasetService]:
        """Open the dataset's service, through the store resource of a run or of a sensor's tick."""
        with getattr(context.resources, self.store_key).open() as database:
            yield DatasetService(database, self.name)

    @contextmanager
    def working(self, context: dg.AssetExecutionContext) -> Iterator[DatasetService]:
        """Open the service for a step of a run, and let the sensors see that the step is alive."""
        store = getattr(context.resources, self.store_key)
        if isinstance(store, Store) and is_from_daemon(context.run):
            require_existing(store)
        with (
            self.open(context) as service,
            working_step(service.database, context.run.run_id, context.op_def.name),
        ):
            yield service
