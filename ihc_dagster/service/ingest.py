"""Offering rows to a dataset: the one way in for files, DataFrames and upstream assets."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.service.locks import lock_intake, locked
from ihc_dagster.settings.config import Config
from ihc_dagster.store import datasets, intake, sources, windows
from ihc_dagster.store.database import Database
from ihc_dagster.store.delivery import Delivery


@dataclass
class IngestReport:
    """What became of some deliveries.

    Attributes:
        lines: The routine news, one line for each delivery that has any.
        notes: What a person should know, even where they are not told the routine news.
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
    report = IngestReport()
    with database.reading() as connection:
        keyed = intake.terms_for(datasets.find(connection, name), config, flags).keyed
    may_rewrite = keyed and any(each.named for each in deliveries)
    with locked(database, name) if may_rewrite else database.engine.connect() as connection:
        lock_intake(connection, name)
        dataset = intake.open_dataset(connection, name, deliveries[0].source, config, flags)
        terms = intake.terms_for(dataset, config, flags)
        earlier_paths = sources.input_paths(connection, dataset)
        if window:  # The inbox's rows come first.
            windows.close_windows(connection, dataset, Window(memory_mb=window.memory_mb))
        report.first_batch = windows.open_window(connection, dataset).batch + 1
        for delivery in deliveries:
            label = delivery.path.name if delivery.path else delivery.name
            report.notes += delivery.source.notes
            if delivery.named and keyed:
                from ihc_dagster.store.retraction import take_in_its_place

                dataset = datasets.get(connection, name)
                if cut := take_in_its_place(connection, dataset, delivery, terms, later):
                    report.rewritten_from = report.first_batch = min(cut, report.first_batch)
                    report.lines.append(
                        f"{label} was put in its place, and the batches from {cut} on were cleaned again."
                    )
                    continue
            try:
                taken = intake.take(connection, dataset, delivery, terms)
            except InputError as error:
                error.source = delivery.name
                raise
            if taken is None:
                report.notes.append(f"{label} was taken in before, and is not taken again.")
                continue
            dataset = datasets.get(connection, name)
            news = report.notes if taken.source.skipped or taken.source.holds else report.lines
            news.append(f"{label} {taken.source.outcome}.")
            if delivery.path in earlier_paths and not (terms.keyed or taken.source.skipped):
                report.notes.append(
                    f"{label} has changed, so all its rows are added, also any it had before."
                    " To replace those, give --key and `--mode snapshot`;"
                    " to clean it by itself, give another --name."
                )
            report.warnings += taken.warnings
        report.notes += report.warnings
        if window:
            windows.close_windows(connection, dataset, window)
        connection.commit()
    return report
