"""Takes a source back, or puts a named delivery in the place of another. Both rewrite the dataset's past."""

from collections.abc import Collection, Sequence
from pathlib import Path

import sqlalchemy as sa

from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.errors import InputError
from ihc_dagster.store.edit.rewrite import HistoryEdit, rewrite
from ihc_dagster.store.ingest import intake
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.records import blocks, datasets, notices, retracted, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord

_SHOWN_NUMBERS = 10


def retract(connection: sa.Connection, dataset: DatasetRecord, name: str) -> tuple[int, int]:
    """Take a source back. Needs the cleaning lock and the intake lock.

    Returns the number of rows that the source had, and the first batch that has changed.
    """
    matches = _find_sources(connection, dataset, name)
    # A named source replaced its earlier selves, whereas a grown file added to them.
    row_count = matches[-1].given if matches[0].named else sum(source.given for source in matches)
    _archive_rows(connection, dataset, matches)
    notices.add_retraction(connection, dataset.name, matches[0].name, row_count)
    edit = HistoryEdit(matches[0].number, dropped_sources=[source.number for source in matches])
    return row_count, rewrite(connection, dataset, edit)


def _find_sources(connection: sa.Connection, dataset: DatasetRecord, name: str) -> list[SourceRecord]:
    """Find a source by its name, path, file name or number, with those that extended or replaced it."""
    all_sources = sources.list_all(connection, dataset)
    matches = (
        [source for source in all_sources if name == source.name or source.path == str(Path(name).absolute())]
        or [source for source in all_sources if source.path and Path(source.path).name == name]
        or [source for source in all_sources if name.removeprefix("#") == str(source.number)]
    )
    if not matches:
        raise InputError(f"{dataset.name} has no source {name!r}. See `ihc sources {dataset.name}`.")
    if matches[0].named:
        return [source for source in all_sources if source.named and source.name == matches[0].name]
    numbers = [f"#{source.number}" for source in matches if not source.skipped]
    if len(numbers) > 1:
        raise InputError(
            f"{len(numbers)} sources of {dataset.name} are named {name!r}:"
            f" {', '.join(numbers[-_SHOWN_NUMBERS:])}."
            f" Give one by its number in `ihc sources {dataset.name}`."
        )
    return matches


def _archive_rows(connection: sa.Connection, dataset: DatasetRecord, leaving: Sequence[SourceRecord]) -> None:
    """Copy the rows of these sources to the table `retracted`, since only `erase` and `drop` lose input."""
    for source in leaving:
        for piece in blocks.read_pieces(connection, dataset, source.versions):
            retracted.add(connection, dataset, source, piece)


def ingest_in_place(
    connection: sa.Connection,
    dataset: DatasetRecord,
    delivery: Delivery,
    options: LoadOptions,
    later: Collection[str],
) -> int | None:
    """Put a named delivery where the earlier one of its name was, or else before the sources named `later`.

    This is for keyed modes, in which the order of deliveries matters. Needs the cleaning and the intake lock.

    Returns the first batch that has changed. If the delivery was stored before, or its place is simply the
    end, this does nothing and returns None.
    """
    related = sources.with_names(connection, dataset, [delivery.name, *later])
    namesakes = [source for source in related if source.name == delivery.name]
    if not related or intake.is_stored(connection, dataset, delivery, options):
        return None
    if options.mode == "snapshot" and related == namesakes:
        is_latest = namesakes[-1].number == sources.extent(connection, dataset).last_source
        if is_latest:  # A snapshot at the end replaces its earlier self anyway.
            return None

    schema, source = intake.plan_source(connection, dataset, delivery, options)
    dataset = datasets.set_schema(connection, dataset, schema, dataset.width)
    dataset = intake.protect_bookkeeping(connection, dataset, options)
    _archive_rows(connection, dataset, namesakes)
    edit = HistoryEdit(
        first_source=(namesakes or related)[0].number,
        dropped_sources=[namesake.number for namesake in namesakes],
        inserted=(delivery, source),
    )
    first_batch = rewrite(connection, dataset, edit)
    intake.record_arrival(connection, dataset, delivery, options)
    return first_batch
