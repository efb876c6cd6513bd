"""Taking rows in, exactly once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.columns import TableSchema, bookkeeping_places, fit_columns
from ihc_dagster.changes.load_options import LOAD_OPTIONS, LoadOptions
from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.files import read_choices
from ihc_dagster.store import datasets, notices, rows, sources
from ihc_dagster.store.applying import IngestResult, apply, incoming_rows
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.delivery import Delivery, storable
from ihc_dagster.store.growth import known_rows
from ihc_dagster.store.sources import SourceRecord
from ihc_dagster.tables import InputTable

SAMPLE_ROWS = 100_000
"""The latest rows, whose values show that a column has been renamed."""


def open_dataset(
    connection: sa.Connection, name: str, first: InputTable, config: Config, flags: Mapping[str, Any]
) -> DatasetRecord:
    """The dataset, made from its first source if it is new. Flags must agree with what is stored.

    Needs the intake's lock.
    """
    dataset, flags = (
        datasets.find(connection, name),
        {n: v for n, v in flags.items() if n not in LOAD_OPTIONS},
    )
    if dataset is None:
        settings = Settings.of(read_choices({**config.choices, **flags}, first.columns))
        return datasets.create(connection, name, first.header, settings, flags)
    changed = datasets.changed_settings(dataset, read_choices(flags, dataset.columns))
    if changed:
        raise InputError(
            f"{name} is stored with other settings ({', '.join(changed)}). To change them, run"
            f" `ihc replay {name} --from 1` with the new ones; to start another dataset, give --name."
        )
    return dataset


def terms_for(dataset: DatasetRecord | None, config: Config, flags: Mapping[str, Any]) -> LoadOptions:
    """Those of the dataset's last delivery, then its config, then the flags."""
    return LoadOptions.in_force(dataset.terms if dataset else {}, config.terms, flags)


def check_settings(connection: sa.Connection, dataset: DatasetRecord, start: int, stop: int) -> None:
    """Refuse settings that do not fit the dataset, now that it has these rows too."""
    from ihc_dagster.engine.column_settings import TRIED_ROWS
    from ihc_dagster.engine.detection.rulebook import rulebook
    from ihc_dagster.engine.state import State

    state = State(dataset.columns, dataset.settings)
    rulebook(state).check_size(stop)
    if dataset.settings.expectations and start == 0 < stop:
        state.column_settings.try_expectations(rows.read(connection, dataset, 0, min(stop, TRIED_ROWS)))


def is_known(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, terms: LoadOptions
) -> bool:
    if delivery.named:
        query = """SELECT digest = :digest FROM ihc.sources
                   WHERE (dataset, name) = (:dataset, :name) AND named
                   ORDER BY number DESC LIMIT 1"""
    else:
        query = "SELECT true FROM ihc.sources WHERE dataset = :dataset AND digest IN (:digest, :as_update)"
    digest = delivery.mark(keyed=terms.keyed)
    marks = {"digest": digest, "as_update": delivery.mark(keyed=True), "name": delivery.name}
    return bool(sql(connection, query, dataset=dataset.id, **marks).scalar())


def plan(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, terms: LoadOptions
) -> tuple[TableSchema, SourceRecord]:
    """The dataset's columns with the delivery, and its line among the sources, which has no rows yet."""
    (number, stop), source = sources.extent(connection, dataset), delivery.source

    def samples() -> list[pa.ChunkedArray]:
        count = min(stop, SAMPLE_ROWS)
        return list(rows.read(connection, dataset, stop - count, count).columns)

    before = dataset.heading if number else TableSchema()
    places = fit_columns(before, source, terms, samples)
    heading, changed = before.after(source.header, places, terms.mode)
    version, deleted = bookkeeping_places(heading, places, terms)
    path = storable(str(delivery.path)) if delivery.path else None
    digest, width = delivery.mark(keyed=terms.keyed), len(heading.header)
    return heading, SourceRecord(
        delivery.name,
        digest,
        terms.mode,
        source.header,
        places,
        width,
        path,
        delivery.named,
        changed,
        version_place=version,
        deleted_place=deleted,
        last_counts=delivery.polled,
        confirmed=delivery.confirmed,
    )


def take(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, terms: LoadOptions | None = None
) -> IngestResult | None:
    """Apply a delivery. None if it was taken before. Needs the lock."""
    dataset = datasets.get(connection, dataset.name)
    terms = terms or LoadOptions.of(dataset.terms)
    if is_known(connection, dataset, delivery, terms):
        notices.settle(connection, dataset.name, delivery.name, named=True, snapshot=False)  # Its own only.
        return None
    heading, line = plan(connection, dataset, delivery, terms)
    first = not sources.extent(connection, dataset)[0]
    dataset = datasets.set_heading(
        connection, dataset, heading, len(heading.header) if first else dataset.width
    )
    dataset = protect_bookkeeping(connection, dataset, terms)
    if not terms.keyed:
        chunks = incoming_rows(dataset, delivery.source, line).chunks()
        line = replace(line, skipped=known_rows(connection, dataset, line.path, chunks))
    taken = apply(connection, dataset, delivery, line, line.skipped)
    check_settings(connection, dataset, taken.source.first_row, taken.source.end)
    heard(connection, dataset, delivery, terms)
    return taken


def heard(connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, terms: LoadOptions) -> None:
    datasets.set_terms(connection, dataset, terms.stored())
    notices.settle(
        connection, dataset.name, delivery.name, named=delivery.named, snapshot=terms.mode == "snapshot"
    )


def protect_bookkeeping(
    connection: sa.Connection, dataset: DatasetRecord, terms: LoadOptions
) -> DatasetRecord:
    """Tell the engine which columns hold versions and deletions."""
    if dataset.settings.bookkeeping == terms.bookkeeping:
        return dataset
    settings = dataset.settings.model_copy(update={"bookkeeping": terms.bookkeeping})
    return datasets.set_settings(connection, dataset, settings)
