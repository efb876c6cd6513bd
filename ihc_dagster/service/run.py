"""A run's hold on a dataset: it alone cleans the dataset until the run ends."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.settings.config import Config
from ihc_dagster.store import datasets, replay, sources
from ihc_dagster.store.cache import REBUILDING
from ihc_dagster.store.cleaning import Cleaning

__all__ = ["REBUILDING", "Cleaning", "CleaningSession"]


class CleaningSession:
    """`DatasetService.session` gives it, with the connection that holds the cleaning lock."""

    def __init__(self, connection: sa.Connection, name: str) -> None:
        self._connection = connection
        self._name = name

    def reader(self) -> DatasetReader:
        """Read what the session has committed so far."""
        return DatasetReader(self._connection, self._name)

    def cleaning(self, scheduler: str | None = None, *, force_training: bool = False) -> Cleaning:
        """Go on from where the ledger stands. Use the result as a context manager."""
        dataset = datasets.get(self._connection, self._name)
        return Cleaning(self._connection, dataset, scheduler, force_training=force_training)

    @contextmanager
    def replay(
        self, from_batch: int, config: Config, flags: Mapping[str, Any], *, force_training: bool
    ) -> Iterator[Cleaning]:
        """Begin a new result from this batch on. Readers see the old one until `publish`."""
        dataset = datasets.get(self._connection, self._name)
        planned = replay.plan(self._connection, dataset, from_batch, config, flags)
        with self.cleaning() as old:
            old.apply_decisions()
        begun = replay.begin(self._connection, planned)
        self._connection.commit()
        with Cleaning(self._connection, begun, config.scheduler, force_training=force_training) as cleaning:
            yield cleaning

    def publish(self, replayed: Cleaning) -> None:
        replay.publish(self._connection, replayed.dataset)
        self._connection.commit()

    def mark_checked(self) -> None:
        """Begin a run of the checks. It ends the alerts on earlier deliveries, if there are newer ones."""
        reader = self.reader()
        sources.mark_checked(self._connection, reader.dataset, reader.progress().finished)
        self._connection.commit()
