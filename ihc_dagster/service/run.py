"""The operations of a run, which holds a dataset's cleaning lock from its start to its end."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.settings.config import Config
from ihc_dagster.store.records import datasets, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.run import cluster, replay
from ihc_dagster.store.run.cleaning import REBUILDING, BatchCleaner

__all__ = ["REBUILDING", "BatchCleaner", "CleaningSession"]


class CleaningSession:
    """Cleans or replays a dataset while holding its cleaning lock. `DatasetService.session` makes one."""

    def __init__(self, connection: sa.Connection, name: str) -> None:
        self._connection = connection
        self._name = name
        self._needs_cluster = False

    def reader(self) -> DatasetReader:
        """Return a reader of what the session has committed so far."""
        return DatasetReader(self._connection, self._name)

    def choose_cluster(self, scheduler: str | None) -> None:
        """Clean on this Dask cluster from now on, or on none. Within this session it must be up."""
        cluster.record_scheduler(self._connection, datasets.get(self._connection, self._name), scheduler)
        self._connection.commit()
        self._needs_cluster = True

    def cleaning(self, *, force_training: bool = False) -> BatchCleaner:
        """Go on from where the ledger stands. Use the result as a context manager."""
        return self._cleaner(datasets.get(self._connection, self._name), force_training)

    def _cleaner(self, dataset: DatasetRecord, force_training: bool) -> BatchCleaner:
        return BatchCleaner(
            self._connection, dataset, needs_cluster=self._needs_cluster, force_training=force_training
        )

    @contextmanager
    def replay(
        self, from_batch: int, config: Config, flags: Mapping[str, Any], *, force_training: bool
    ) -> Iterator[BatchCleaner]:
        """Begin a new generation from this batch on. Readers see the old one until `publish`."""
        dataset = datasets.get(self._connection, self._name)
        planned = replay.plan(self._connection, dataset, from_batch, config, flags)
        with self.cleaning() as old_cleaning:  # The batches that are copied must have all their turns.
            old_cleaning.apply_decisions()
        generation = replay.begin(self._connection, planned)
        self._connection.commit()
        with self._cleaner(generation, force_training) as cleaning:
            yield cleaning

    def publish(self, replayed: BatchCleaner) -> None:
        """Make the generation of a finished replay the one that readers see."""
        replay.publish(self._connection, replayed.dataset)
        self._connection.commit()

    def mark_checked(self) -> None:
        """Begin a run of the checks. That ends the alerts on earlier deliveries, if there are newer ones."""
        reader = self.reader()
        sources.mark_checked(self._connection, reader.dataset, reader.progress().finished)
        self._connection.commit()
