"""Runs a dataset's Dagster jobs within this process, on the instance under `IHC_HOME`."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dagster as dg

from ihc_dagster.definitions import pipeline
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.errors import InputError
from ihc_dagster.resources import events, runs
from ihc_dagster.resources.dagster_internals import resolve_job
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.resources.instance import open_instance
from ihc_dagster.service import (
    Database,
    DatasetService,
)
from ihc_dagster.service.run import REBUILDING
from ihc_dagster.settings.config import config_at
from ihc_dagster.settings.home import Home, slug

Progress = Callable[[int, int], AbstractContextManager[Callable[[float], None]]]
"""Shows progress. Given the first and the last batch, it gives the run's `on_progress`."""
_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass(frozen=True)
class _OpenedStore:
    """Stands in for the `Store` resource.

    Dagster would record a `Store`'s URL, password and all, with the run.
    """

    database: Database

    def open(self) -> AbstractContextManager[Database]:
        return nullcontext(self.database)


@contextmanager
def _without_dagster_noise() -> Iterator[None]:
    """Silence Dagster's log and its notices of beta features, and turn its errors back into ours."""
    logger = logging.getLogger("dagster")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except dg.Failure as failure:
        raise InputError(failure.description) from None
    except dg.DagsterExecutionInterruptedError:
        raise KeyboardInterrupt from None
    finally:
        logger.setLevel(level)


@dataclass(frozen=True)
class Launcher:
    """Starts the runs of the command line and of `Dataset`, so that their batches show in the Dagster UI."""

    home: Home
    service: DatasetService
    progress: Progress = lambda *_: nullcontext(lambda _: None)
    note: Callable[[str], None] = logging.getLogger("ihc_dagster").info

    @property
    def _spec(self) -> DatasetSpec:
        name = self.service.name
        return DatasetSpec(
            name, self.home, partial(config_at, self.home.config(name)), _OpenedStore(self.service.database)
        )

    def clean(
        self, *, since: int | None = None, replay_from: int | None = None, flags: dict[str, Any] | None = None
    ) -> None:
        """Finish the unfinished batches, or replay them from one on.

        Args:
            since: A finished batch from which on Dagster is told again, after a retraction or an erasure.
            flags: The settings of a replay.
        """
        with self.service.reading() as reader:
            settings = reader.dataset.settings
            progress = reader.progress()
            rebuilds = reader.needs_rebuild() and replay_from != 1
        has_suite = bool(settings.expectations or (flags or {}).get("expectations"))
        spec = replace(self._spec, suite=has_suite)

        with _without_dagster_noise(), open_instance(self.home, self.service.database) as instance:
            runs.sync_partitions(instance, self.service)
            first = replay_from or runs.first_unreported_batch(instance, spec, progress.finished)
            first = min(first, since or first)
            last = progress.batches
            if first > last:
                return
            if rebuilds:
                self.note(REBUILDING)
            with self.progress(first, last) as on_progress, events.batched(instance, last - first + 1):
                job = resolve_job(pipeline(spec, flags=flags, on_progress=on_progress), spec.named("clean"))
                options = {"ops": {spec.named("stages"): {"config": {"replay_from": replay_from}}}}
                job.execute_in_process(options | _QUIET, instance=instance, tags=runs.range_tags(first, last))

    def write_back(self) -> None:
        """Materialize the sink."""
        spec = self._spec
        with _without_dagster_noise(), open_instance(self.home, self.service.database) as instance:
            resolve_job(pipeline(spec), spec.named("write")).execute_in_process(_QUIET, instance=instance)

    def forget(self) -> None:
        """Wipe the assets of a dataset that has been dropped. A user's assets under the same prefix stay."""
        our_assets = {*STAGES, "cleaned", "intake", "sink", "marts"}
        with _without_dagster_noise(), open_instance(self.home, self.service.database) as instance:
            keys = instance.get_asset_keys([slug(self.service.name)])
            instance.wipe_assets([key for key in keys if len(key.path) > 1 and key.path[1] in our_assets])
