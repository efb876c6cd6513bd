"""Ingests and cleans deliveries in a transaction that is never committed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.windows import Window
from ihc_dagster.service.dataset import DatasetService
from ihc_dagster.service.ingest import IngestReport, store_deliveries
from ihc_dagster.service.locks import lock_decisions, lock_intake, locked
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.service.review import DecisionMaker, default_reviewer
from ihc_dagster.settings.config import Config
from ihc_dagster.store.edit import recording
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.run.cleaning import BatchCleaner


@contextmanager
def dry_run(
    service: DatasetService,
    deliveries: Sequence[Delivery],
    config: Config,
    flags: Mapping[str, Any],
    window: Window,
    choose: DecisionMaker | None = None,
) -> Iterator[tuple[IngestReport, DatasetReader]]:
    """Give a reader of the dataset as it would be after these deliveries, and after any decisions before
    them.

    Runs, deliveries and decisions for this dataset wait until the block ends.
    """
    with locked(service.database, service.name) as connection:  # Closing it rolls everything back.
        lock_intake(connection, service.name)
        lock_decisions(connection, service.name)
        reader = DatasetReader(connection, service.name)
        decisions = choose(reader) if choose else []
        if decisions:
            recording.record_round(connection, reader.dataset, decisions, default_reviewer())

        report = store_deliveries(connection, service.name, deliveries, config, flags, window)
        reader = DatasetReader(connection, service.name)
        last_batch = reader.progress().batches
        if last_batch:
            with BatchCleaner(connection, reader.dataset, is_dry_run=True) as cleaning:
                cleaning.run_until(last_batch, STAGES[-1])
        yield report, DatasetReader(connection, service.name)
