"""A dataset's place in a Dagster project."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dagster as dg

from ihc_dagster.errors import InputError
from ihc_dagster.resources.store import STORE
from ihc_dagster.service import (
    DatasetService,
)
from ihc_dagster.service.liveness import alive
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home, slug


@dataclass(frozen=True)
class DatasetSpec:
    """
    Attributes:
        config: Reads it anew, so that mending or editing it needs no restart.
        store: A resource whose `open` gives the database, and `store_key` its key.
        suite: The dataset has expectations, whatever its config says.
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
        """For an op, a job, a sensor or a resource."""
        return f"{slug(self.name)}_{part}"

    def key(self, *asset: str) -> dg.AssetKey:
        return dg.AssetKey([*self.prefix, slug(self.name), *asset])

    @property
    def group_name(self) -> str:
        return self.group or slug(self.name)

    def asset_spec(
        self, asset: str, description: str, deps: Sequence[dg.AssetKey], kind: str, **more: Any
    ) -> dg.AssetSpec:
        own = {"kinds": {kind}, "group_name": self.group_name, "owners": list(self.owners)}
        return dg.AssetSpec(self.key(asset), deps=deps, description=description, **own | more)

    def config_at_load(self) -> Config:
        """What decides which assets and checks there are. The inbox sensor reports a config that
        is broken."""
        with suppress(InputError):
            return self.config()
        return Config()

    @contextmanager
    def open(self, context: Any) -> Iterator[DatasetService]:
        with getattr(context.resources, self.store_key).open() as database:
            yield DatasetService(database, self.name)

    @contextmanager
    def working(self, context: dg.AssetExecutionContext) -> Iterator[DatasetService]:
        """`open` for a step of a run, which the sensors then know to be at work."""
        with self.open(context) as service, alive(service.database, context.run.run_id, context.op_def.name):
            yield service
