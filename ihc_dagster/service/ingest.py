"""Stores deliveries in one transaction. This is the one way in for files, DataFrames and upstream assets."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.service.locks import lock_intake, locked
from ihc_dagster.settings.config import Config
from ihc_dagster.store.ingest import intake, windows
from ihc_dagster.store.ingest.applying import IngestResult
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.postgres.database import Database
from ihc_dagster.store.records import batches, datasets, sources


@dataclass
class IngestReport:
    """What became of some deliveries.

    Attributes:
        lines: The routine messages, at most one for each delivery.
        notes: Messages that a person should see even where the routine ones are not shown.
        warnings: Those of the notes that are about columns and keys.
        first_batch: The first batch that may hold any of the rows.
        rewritten_from: The first of the earlier batches that were cleaned again, if any were.
    """

    lines: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_batch: int = 0
    rewritten_from: int | None = None


def ingest(
    database: Database,
    name: str,
    deliveries: Sequence[Delivery],
    config: Config,
    flags: Mapping[str, Any],
    window: Window | None,
    later: Collection[str],
) -> IngestReport:
    """Store all the deliveries in one transaction. See `DatasetService.ingest`."""
    # A named delivery in a keyed mode may rewrite the past. That needs the cleaning lock, which comes first.
    with database.reading() as connection:
        is_keyed = intake.load_options_for(datasets.find(connection, name), config, flags).keyed
    may_rewrite = is_keyed and any(delivery.named for delivery in deliveries)

    with locked(database, name) if may_rewrite else database.engine.connect() as connection:
        report = store_deliveries(
            connection, name, deliveries, config, flags, window, later, may_rewrite=may_rewrite
        )
        connection.commit()
    return report


def store_deliveries(
    connection: sa.Connection,
    name: str,
    deliveries: Sequence[Delivery],
    config: Config,
    flags: Mapping[str, Any],
    window: Window | None,
    later: Collection[str] = (),
    *,
    may_rewrite: bool = False,
) -> IngestReport:
    """Store the deliveries within the caller's transaction. `may_rewrite` needs the cleaning lock."""
    lock_intake(connection, name)
    dataset = intake.open_dataset(connection, name, deliveries[0].source, config, flags)
    options = intake.load_options_for(dataset, config, flags)
    earlier_paths = sources.input_paths(connection, dataset)
    if window:  # Rows that wait already, such as the inbox's, get batches of their own.
        windows.close_windows(connection, dataset, Window(memory_mb=window.memory_mb))
    report = IngestReport(first_batch=batches.count(connection, dataset) + 1)

    for delivery in deliveries:
        report.notes += delivery.source.notes
        if (
            may_rewrite
            and delivery.named
            and _ingest_in_place(connection, name, delivery, options, later, report)
        ):
            continue
        try:
            result = intake.ingest_delivery(connection, dataset, delivery, options)
        except InputError as error:
            error.source = delivery.name
            raise
        is_appended_again = delivery.path in earlier_paths and not options.keyed
        _report_result(report, delivery, result, is_appended_again=is_appended_again)

    report.notes += report.warnings
    if window:  # The dataset is read again, since the size of a window depends on its columns.
        windows.close_windows(connection, datasets.get(connection, name), window)
    return report


def _label(delivery: Delivery) -> str:
    return delivery.path.name if delivery.path else delivery.name


def _ingest_in_place(
    connection: sa.Connection,
    name: str,
    delivery: Delivery,
    options: LoadOptions,
    later: Collection[str],
    report: IngestReport,
) -> bool:
    """Store a named delivery among the earlier ones, if it belongs there. Return whether it did."""
    from ihc_dagster.store.edit.retraction import ingest_in_place  # This imports the whole engine.

    first_batch = ingest_in_place(connection, datasets.get(connection, name), delivery, options, later)
    if not first_batch:
        return False
    report.first_batch = min(first_batch, report.first_batch)
    report.rewritten_from = report.first_batch
    report.lines.append(
        f"{_label(delivery)} was put in its place, and the batches from {first_batch} on were cleaned again."
    )
    return True


def _report_result(
    report: IngestReport, delivery: Delivery, result: IngestResult | None, *, is_appended_again: bool
) -> None:
    """Add the messages on one delivery. `is_appended_again` says that its path was stored before."""
    label = _label(delivery)
    if result is None:
        report.notes.append(f"{label} was taken in before, and is not taken again.")
        return
    source = result.source
    is_routine = not source.skipped and not source.holds
    messages = report.lines if is_routine else report.notes
    messages.append(f"{label} {source.outcome}.")
    if is_appended_again and not source.skipped:
        report.notes.append(
            f"{label} has changed, so all its rows are added, also any it had before."
            " To replace those, give --key and `--mode snapshot`;"
            " to clean it by itself, give another --name."
        )
    report.warnings += result.warnings
