"""Stores each delivery exactly once, and keeps the dataset's columns and load options in step with it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.columns import TableSchema, bookkeeping_positions, fit_columns
from ihc_dagster.changes.load_options import LOAD_OPTIONS, LoadOptions
from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.files import read_choices
from ihc_dagster.store.ingest.applying import IngestResult, apply_delivery, incoming_rows
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.ingest.grown_files import count_stored_rows
from ihc_dagster.store.postgres.statements import storable_text
from ihc_dagster.store.records import blocks, datasets, notices, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord
from ihc_dagster.tables import InputTable

SAMPLE_ROWS = 100_000
"""So many of the latest rows are read, to tell by their values that a column has been renamed."""


def ingest_delivery(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, options: LoadOptions
) -> IngestResult | None:
    """Store a delivery after all others, or return None if it was stored before. Needs the intake lock."""
    dataset = datasets.get(connection, dataset.name)  # An earlier delivery may have changed its columns.
    if is_stored(connection, dataset, delivery, options):
        # With these arguments, only the notices of the delivery's own name are settled.
        notices.settle(connection, dataset.name, delivery.name, named=True, snapshot=False)
        return None

    schema, source = plan_source(connection, dataset, delivery, options)
    is_first = sources.extent(connection, dataset).last_source == 0
    width = len(schema.header) if is_first else dataset.width
    dataset = datasets.set_schema(connection, dataset, schema, width)
    dataset = protect_bookkeeping(connection, dataset, options)
    if not options.keyed:
        chunks = incoming_rows(dataset, delivery.source, source).chunks()
        source = replace(source, skipped=count_stored_rows(connection, dataset, source.path, chunks))

    result = apply_delivery(connection, dataset, delivery, source, skip=source.skipped)
    check_settings(connection, dataset, result.source.first_row, result.source.end_row)
    record_arrival(connection, dataset, delivery, options)
    return result


def open_dataset(
    connection: sa.Connection, name: str, first_table: InputTable, config: Config, flags: Mapping[str, Any]
) -> DatasetRecord:
    """Return the dataset, and create it with the table's columns if it is new. Needs the intake lock.

    Raises:
        InputError: The dataset exists, and the flags differ from its stored settings.
    """
    dataset = datasets.find(connection, name)
    setting_flags = {flag: value for flag, value in flags.items() if flag not in LOAD_OPTIONS}
    if dataset is None:
        settings = Settings.of(read_choices({**config.choices, **setting_flags}, first_table.columns))
        return datasets.create(connection, name, first_table.header, settings, setting_flags)
    changed = dataset.changed_settings(read_choices(setting_flags, dataset.columns))
    if changed:
        raise InputError(
            f"{name} is stored with other settings ({', '.join(changed)}). To change them, run"
            f" `ihc replay {name} --from 1` with the new ones; to start another dataset, give --name."
        )
    return dataset


def load_options_for(dataset: DatasetRecord | None, config: Config, flags: Mapping[str, Any]) -> LoadOptions:
    """Return the last delivery's load options, overruled by the config's and then by the flags."""
    return LoadOptions.in_force(dataset.load_options if dataset else {}, config.load_options, flags)


def is_stored(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, options: LoadOptions
) -> bool:
    """Tell whether the delivery was stored before. A named one must equal the latest of its name."""
    digest = delivery.stored_digest(keyed=options.keyed)
    if delivery.named:
        return sources.latest_digest(connection, dataset, delivery.name) == digest
    # A file that was stored as an update is not appended afterwards either.
    return sources.has_digest(connection, dataset, digest, delivery.stored_digest(keyed=True))


def plan_source(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, options: LoadOptions
) -> tuple[TableSchema, SourceRecord]:
    """Return the dataset's columns after the delivery, and the delivery's record, which has no rows yet."""
    extent = sources.extent(connection, dataset)
    table = delivery.source

    def read_samples() -> list[pa.ChunkedArray]:
        count = min(extent.version_count, SAMPLE_ROWS)
        return list(blocks.read_range(connection, dataset, extent.version_count - count, count).columns)

    schema_before = dataset.schema if extent.last_source else TableSchema()
    places = fit_columns(schema_before, table, options, read_samples)
    schema, column_changes = schema_before.after(table.header, places, options.mode)
    version_place, deleted_place = bookkeeping_positions(schema, places, options)
    source = SourceRecord(
        name=delivery.name,
        digest=delivery.stored_digest(keyed=options.keyed),
        mode=options.mode,
        header=table.header,
        places=places,
        width=len(schema.header),
        path=storable_text(str(delivery.path)) if delivery.path else None,
        named=delivery.named,
        changes=column_changes,
        version_place=version_place,
        deleted_place=deleted_place,
        last_counts=delivery.polled,
        confirmed=delivery.confirmed,
    )
    return schema, source


def protect_bookkeeping(
    connection: sa.Connection, dataset: DatasetRecord, options: LoadOptions
) -> DatasetRecord:
    """Put the version column and the deleted column in the settings, so that the engine leaves them alone."""
    if dataset.settings.bookkeeping == options.bookkeeping:
        return dataset
    return datasets.update_settings(connection, dataset, bookkeeping=options.bookkeeping)


def check_settings(connection: sa.Connection, dataset: DatasetRecord, start: int, stop: int) -> None:
    """Refuse settings that do not fit the dataset once it has the versions from `start` up to `stop` too."""
    from ihc_dagster.engine.column_settings import TRIED_ROWS
    from ihc_dagster.engine.detection.rulebook import rulebook
    from ihc_dagster.engine.state import State

    state = State(dataset.columns, dataset.settings)
    rulebook(state).check_size(stop)
    are_first_rows = start == 0 and stop > 0
    if dataset.settings.expectations and are_first_rows:
        first_rows = blocks.read_range(connection, dataset, 0, min(stop, TRIED_ROWS))
        state.column_settings.try_expectations(first_rows)


def record_arrival(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, options: LoadOptions
) -> None:
    """Keep a stored delivery's load options for the next one, and settle the notices that it makes up for."""
    datasets.set_load_options(connection, dataset, options.stored())
    notices.settle(
        connection, dataset.name, delivery.name, named=delivery.named, snapshot=options.mode == "snapshot"
    )
