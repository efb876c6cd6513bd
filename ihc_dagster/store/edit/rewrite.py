"""Changes a dataset's past. From some source on, the deliveries are stored and cleaned again, with an edit.

Versions, columns and batches may all get new numbers. Batches end where they ended before, as far as their
rows remain. All of it happens in the caller's transaction, so readers see the dataset as it was until then.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from ihc_dagster.changes.columns import TableSchema
from ihc_dagster.changes.order import NONE
from ihc_dagster.engine.coded.arrays import NO_ROWS, Ints
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.rules import ROW_ID
from ihc_dagster.store.edit.redelivery import Redeliverer
from ihc_dagster.store.edit.saved_decisions import SavedDecisions
from ihc_dagster.store.ingest import intake, windows
from ihc_dagster.store.ingest.applying import apply_delivery
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.postgres.locks import LockKind, lock_until_commit
from ihc_dagster.store.records import (
    batches,
    blocks,
    datasets,
    decisions,
    keys,
    kinds,
    meanings,
    quarantined,
    removals,
    sources,
    spellings,
    stages,
    verdicts,
)
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord
from ihc_dagster.store.run.cleaning import BatchCleaner
from ihc_dagster.tables.spool import spool


@dataclass(frozen=True)
class HistoryEdit:
    """What a rewrite is to change.

    Attributes:
        first_source: The number of the first source that the edit touches.
        dropped_sources: The numbers of the sources to leave out.
        erased_versions: The versions to leave out.
        inserted: A delivery to put before `first_source`, with its record under today's columns.
    """

    first_source: int
    dropped_sources: Sequence[int] = ()
    erased_versions: Ints = field(default_factory=NO_ROWS.copy)
    inserted: tuple[Delivery, SourceRecord] | None = None


class _BatchCut(NamedTuple):
    """The end of a batch within a source.

    Attributes:
        old_batch: The batch's number before the rewrite, or 0 if there was no such batch.
        after_rows: After how many of the source's new versions the batch ends, or None for all of them.
    """

    old_batch: int = 0
    after_rows: int | None = None


@dataclass
class _PendingSource:
    """A source to store again, and the batches that end in it.

    Attributes:
        delivery: Its rows, or None if it is dropped. The batches that ended in it still end there.
        old_versions: The version that each of those rows was.
    """

    record: SourceRecord
    delivery: Delivery | None
    old_versions: Ints
    cuts: list[_BatchCut] = field(default_factory=list)


def rewrite(connection: sa.Connection, dataset: DatasetRecord, edit: HistoryEdit) -> int:
    """Apply an edit, and return the first batch that has changed. Needs the cleaning and the intake lock."""
    lock_until_commit(connection, LockKind.DECISIONS, dataset.name)  # A new decision would be lost.
    old_sources = sources.from_number(connection, dataset, edit.first_source)
    first_row = old_sources[0].first_row
    with spool() as keep:
        # First save all that must outlive the deletion.
        redeliverer = Redeliverer(connection, dataset, edit.erased_versions, keep)
        pending = []
        for source in old_sources:
            if source.number in edit.dropped_sources:
                pending.append(_PendingSource(source, None, NO_ROWS))
            else:
                pending.append(_PendingSource(*redeliverer.redeliver(source)))
        first_batch = _note_batch_cuts(connection, dataset, pending)
        if edit.inserted:
            delivery, record = edit.inserted
            pending.insert(0, _PendingSource(record, delivery, NO_ROWS, [_BatchCut()]))
        saved_decisions = SavedDecisions(connection, dataset, first_batch, edit.erased_versions)

        _delete_tail(connection, dataset, edit.first_source, first_row, first_batch)
        dataset, new_columns = _renumber_columns(connection, dataset, edit.first_source, pending)

        # These map old numbers to new ones. A version that is not stored again stays `NONE`.
        new_versions = np.arange(old_sources[-1].end_row)
        new_versions[first_row:] = NONE
        new_batches = {0: first_batch - 1}
        for pending_source in pending:
            _store_again(connection, dataset, pending_source, new_versions, new_batches)

    dataset = _renumber_known_errors(connection, dataset, new_versions)
    if sources.extent(connection, dataset).last_source:
        _check_settings(connection, dataset)
        saved_decisions.restore(dataset, new_versions, new_columns, new_batches)
    with BatchCleaner(connection, dataset, atomic=True) as cleaning:
        if last_batch := batches.count(connection, dataset):
            cleaning.run_until(last_batch, STAGES[-1])
    return first_batch


def _note_batch_cuts(connection: sa.Connection, dataset: DatasetRecord, pending: list[_PendingSource]) -> int:
    """Give each source the batches that end in it. Return the first batch with anything of them."""
    first = pending[0].record
    affected = [
        batch
        for batch in batches.ending_from(connection, dataset, first.first_row)
        if batch.end_row > first.first_row or (batch.last_removing_source or 0) >= first.number
    ]
    source_ends = np.array([source.record.end_row for source in pending])
    for batch in affected:
        after_rows = None
        if batch.rows:
            source = pending[int(np.searchsorted(source_ends, batch.end_row))]
            if batch.end_row < source.record.end_row:
                after_rows = batch.end_row - source.record.first_row
        else:  # Such a batch only deletes, and ends with the last source that does so.
            assert batch.last_removing_source is not None
            source = pending[batch.last_removing_source - first.number]
        source.cuts.append(_BatchCut(batch.number, after_rows))

    latest = batches.latest(connection, dataset)
    for source in pending:  # A source that changed nothing may do so now, and then has a batch of its own.
        changed_nothing = not source.record.rows and not source.cuts
        if changed_nothing and source.record.first_row <= latest.end_row:
            source.cuts.append(_BatchCut())
    return affected[0].number if affected else latest.number + 1


def _delete_tail(
    connection: sa.Connection, dataset: DatasetRecord, first_source: int, first_row: int, first_batch: int
) -> None:
    """Delete all that the store has from this source, this version and this batch on."""
    sources.delete_from_number(connection, dataset, first_source)
    removals.delete_from_source(connection, dataset, first_source)
    for table in (keys, blocks, kinds):
        table.delete_from_row(connection, dataset, first_row)
    for table in (batches, stages, verdicts, spellings, decisions, meanings):
        table.delete_from_batch(connection, dataset, first_batch)
    quarantined.delete_all(connection, dataset)
    removals.unassign_from_batch(connection, dataset, first_batch)  # Earlier sources may share that batch.
    datasets.raise_revision(connection, dataset)


def _renumber_columns(
    connection: sa.Connection, dataset: DatasetRecord, first_source: int, pending: list[_PendingSource]
) -> tuple[DatasetRecord, dict[int, int]]:
    """Give the dataset the columns that its remaining sources make, and fit the pending records to them.

    Returns the dataset, and each remaining column's new number by its old one.
    """
    schema = sources.schema_after(connection, dataset, first_source - 1)
    new_columns = {column: column for column in range(len(schema.header))}
    for source in pending:
        if source.delivery is None:
            continue
        record = source.record
        # A first source sets the order of the columns. A later one adds its columns in their old order.
        for column in sorted(record.places) if schema.header else record.places:
            new_columns.setdefault(column, len(new_columns))
        places = [new_columns[column] for column in record.places]
        schema, changes = schema.after(record.header, places, record.mode)
        source.record = replace(
            record,
            places=places,
            version_place=None if record.version_place is None else new_columns[record.version_place],
            deleted_place=None if record.deleted_place is None else new_columns[record.deleted_place],
            width=len(schema.header),
            changes=changes,
        )
    if new_columns:
        _store_schema(connection, dataset, schema, new_columns)
    return datasets.get(connection, dataset.name), new_columns


def _store_schema(
    connection: sa.Connection, dataset: DatasetRecord, schema: TableSchema, new_columns: dict[int, int]
) -> None:
    """Store the new columns with every name that each has had, since settings may use any of those."""
    old_columns_by_name = dataset.columns.former | {
        name: column for column, name in enumerate(dataset.columns)
    }
    former_names = {
        name: new_columns[column]
        for name, column in old_columns_by_name.items()
        if column in new_columns and name not in schema.columns
    }
    initial_columns = [new for old, new in new_columns.items() if old < dataset.width]
    width = max(initial_columns, default=0) + 1
    datasets.set_schema(
        connection, dataset, TableSchema(schema.header, schema.former | former_names, schema.lost), width
    )


def _store_again(
    connection: sa.Connection,
    dataset: DatasetRecord,
    source: _PendingSource,
    new_versions: Ints,
    new_batches: dict[int, int],
) -> None:
    """Store a source and close the batches that end in it. Enter their new numbers in the two maps."""
    stored = None
    if source.delivery:
        stored = apply_delivery(connection, dataset, source.delivery, source.record, skip=0).source
        if len(source.old_versions):  # An unchanged row keeps the number that an earlier source gave it.
            mapped = new_versions[source.old_versions]
            new_versions[source.old_versions] = np.where(mapped == NONE, stored.versions, mapped)

    version_count = sources.version_count(connection, dataset)
    for cut in source.cuts:
        waiting = windows.open_window(connection, dataset)
        end_row = version_count
        if stored is not None and cut.after_rows is not None:
            end_row = min(stored.first_row + cut.after_rows, version_count)
        size = end_row - waiting.first_row
        if cut.old_batch and source.record.mode == "append":
            sizes = [size] if size else []
        else:  # The source may bring far more versions than it did, so the default window cuts them.
            sizes = Window().sizes([size], len(dataset.columns))
        new_batches[cut.old_batch] = waiting.last_batch + windows.add_batches(
            connection, dataset, waiting, sizes
        )


def _renumber_known_errors(
    connection: sa.Connection, dataset: DatasetRecord, new_versions: Ints
) -> DatasetRecord:
    """Move the known errors that are listed by row number, so that they do not fall on other rows."""
    if not dataset.settings.known_errors or ROW_ID in dataset.columns:
        return dataset
    shift_of_future_rows = sources.version_count(connection, dataset) - len(new_versions)
    known_errors = []
    for row_text, column in dataset.settings.known_errors:
        old_row = int(row_text)
        new_row = new_versions[old_row] if old_row < len(new_versions) else old_row + shift_of_future_rows
        if new_row != NONE:
            known_errors.append((str(new_row), column))
    return datasets.update_settings(connection, dataset, known_errors=tuple(known_errors))


def _check_settings(connection: sa.Connection, dataset: DatasetRecord) -> None:
    try:
        intake.check_settings(connection, dataset, 0, sources.version_count(connection, dataset))
    except InputError as error:
        raise InputError(
            f"The settings of {dataset.name} would not fit what is left. First replay it with others. {error}"
        ) from None
