"""Running a dataset's Dagster jobs within this process, on the home's instance."""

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
from ihc_dagster.resources.dataset_spec import DatasetSpec
from ihc_dagster.resources.instance import open_instance
from ihc_dagster.service import (
    Database,
    DatasetService,
)
from ihc_dagster.service.run import REBUILDING
from ihc_dagster.settings.config import config_at
from ihc_dagster.settings.home import Home, slug

Progress = Callable[[int, int], AbstractContextManager[Callable[[int], None]]]
"""Given the first and the last batch, it gives what hears of each that is finished."""
_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass(frozen=True)
class _Opened:
    """In the store's place. Dagster would record a `Store`'s URL with the run."""

    database: Database

    def open(self) -> AbstractContextManager[Database]:
        return nullcontext(self.database)


@contextmanager
def _quietly() -> Iterator[None]:
    """Dagster's log and its notices of beta features are not the user's business."""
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
    home: Home
    service: DatasetService
    progress: Progress = lambda *_: nullcontext(lambda _: None)
    note: Callable[[str], None] = logging.getLogger("ihc_dagster").info

    @property
    def _spec(self) -> DatasetSpec:
        name = self.service.name
        return DatasetSpec(
            name, self.home, partial(config_at, self.home.config(name)), _Opened(self.service.database)
        )

    def clean(
        self, *, since: int | None = None, replay_from: int | None = None, flags: dict[str, Any] | None = None
    ) -> None:
        """Finish the unfinished batches, or replay them. Those `since` one are reported again."""
        with self.service.reading() as reader:
            dataset = reader.dataset
            progress = reader.progress()
            rebuilds = reader.needs_rebuild() and replay_from != 1
        spec = replace(
            self._spec, suite=bool(dataset.settings.expectations or (flags or {}).get("expectations"))
        )
        with _quietly(), open_instance(self.home, self.service.database) as instance:
            runs.match_partitions(instance, self.service)
            last = progress.batches
            first = replay_from or runs.first_due(instance, spec, progress.finished)
            if (first := min(first, since or first)) <= last:
                if rebuilds:
                    self.note(REBUILDING)
                with self.progress(first, last) as on_batch, events.batched(instance, last - first + 1):
                    job = pipeline(spec, flags=flags, on_batch=on_batch).resolve_job_def(spec.named("clean"))
                    options = {"ops": {spec.named("stages"): {"config": {"replay_from": replay_from}}}}
                    job.execute_in_process(
                        options | _QUIET, instance=instance, tags=runs.range_tags(first, last)
                    )

    def write_back(self) -> None:
        spec = self._spec
        with _quietly(), open_instance(self.home, self.service.database) as instance:
            pipeline(spec).resolve_job_def(spec.named("write")).execute_in_process(_QUIET, instance=instance)

    def forget(self) -> None:
        """Wipe the assets of a dataset that has been dropped."""
        with _quietly(), open_instance(self.home, self.service.database) as instance:
            own = {*STAGES, "cleaned", "intake", "sink", "marts"}
            instance.wipe_assets(
                [
                    key
                    for key in instance.get_asset_keys([slug(self.service.name)])
                    if own & set(key.path[1:2])
                ]
            )
