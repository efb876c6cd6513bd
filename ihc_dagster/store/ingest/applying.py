"""Applies a delivery that fits the dataset's columns: it stores the new versions, and what they replace."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.diff import RowChanges, check_snapshot, diff, rows_to_store
from ihc_dagster.changes.keys import key_name, keys_of, repeated_keys_note
from ihc_dagster.changes.rows import IncomingRows, Rows
from ihc_dagster.changes.texts import SEPARATOR, concat_texts
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.ingest.history import StoredHistory
from ihc_dagster.store.records import blocks, keys, kinds, notices, removals, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord, pack_mask, pack_versions
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.spool import spool


@dataclass(frozen=True)
class IngestResult:
    """The record of a stored delivery, and warnings for a person about its columns and keys."""

    source: SourceRecord
    warnings: list[str]


def incoming_rows(dataset: DatasetRecord, table: InputTable, source: SourceRecord) -> IncomingRows:
    """Return a delivery's rows under the dataset's columns."""
    return IncomingRows(
        table,
        dataset.columns,
        source.places,
        source.mode,
        dataset.key_columns,
        source.version_place,
        source.deleted_place,
        source.last_counts,
        dataset.settings.nulls,
    )


def apply_delivery(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, source: SourceRecord, *, skip: int
) -> IngestResult:
    """Store a delivery's new and changed rows, its removals and its record. Needs the intake lock.

    Args:
        source: The record from `intake.plan_source`, or an earlier one in a rewrite. It gets its counts here.
        skip: The number of first rows to leave out, where rows are simply appended.
    """
    last_source, first_row = sources.extent(connection, dataset)
    types = _pack_types(dataset, delivery.source, source)
    source = replace(source, number=last_source + 1, first_row=first_row, types=types)
    if dataset.key_columns:
        keys.catch_up(connection, dataset, first_row)
    history = StoredHistory(connection, dataset)
    incoming = incoming_rows(dataset, delivery.source, source)
    warnings = [f"{source.name}: {change}." for change in source.changes]

    changes = _compare(connection, dataset, history, incoming, source)
    if changes is None:
        chunks = _skip_rows(incoming.chunks(), skip)
        source, new_keys = _write_versions(connection, dataset, delivery, source, chunks)
        source = replace(source, given=source.rows, holds=None, updated=0, deleted=0, rows_before=None)
    else:
        if source.mode == "snapshot":
            source = _check_deletions(connection, dataset, delivery, source, changes)
        chunks = rows_to_store(history, incoming, changes)
        source, new_keys = _write_versions(connection, dataset, delivery, source, chunks)
        source = _write_removals(connection, dataset, source, changes)
        warnings += changes.notes

    if source.mode == "patch" and delivery.source.sparse and source.given:
        omitted = np.concatenate([chunk.absent[:, source.places] for chunk in incoming.chunks()])
        source = replace(source, omitted=pack_mask(omitted))
    if source.mode == "append":
        repeated = _count_repeated_keys(connection, dataset, new_keys, first_row)
        if repeated:
            warnings.append(
                repeated_keys_note(repeated, source.name, key_name(dataset.columns, dataset.key_columns))
            )
    keys.write(connection, dataset, first_row, new_keys)
    changes_anything = source.rows or source.deleted or source.changes
    if changes_anything or not delivery.polled:
        sources.add(connection, dataset, source)
    return IngestResult(source, warnings)


def _compare(
    connection: sa.Connection,
    dataset: DatasetRecord,
    history: StoredHistory,
    incoming: IncomingRows,
    source: SourceRecord,
) -> RowChanges | None:
    """Compare the delivery with the rows that it may replace. Return None if its rows are simply added."""
    if source.mode != "append":
        return diff(history, incoming)
    if not source.named:
        return None
    namesakes = sources.with_names(connection, dataset, [source.name])
    if not namesakes:
        return None
    versions = namesakes[-1].versions
    return diff(history, incoming, versions[removals.is_current(connection, dataset, versions)])


def _check_deletions(
    connection: sa.Connection,
    dataset: DatasetRecord,
    delivery: Delivery,
    source: SourceRecord,
    changes: RowChanges,
) -> SourceRecord:
    """Raise `HeldError` for a snapshot that may be a mistake, unless a person has agreed to its deletions."""
    if 0 < changes.deleted <= notices.confirmed_deletions(connection, dataset.name, source.name):
        return replace(source, confirmed=True)
    if not delivery.confirmed:
        check_snapshot(changes, source.name, delivery.hint.format(dataset=dataset.name))
    return source


def _skip_rows(chunks: Iterable[Rows], count: int) -> Iterator[Rows]:
    for chunk in chunks:
        if count < len(chunk):
            yield chunk[count:]
        count = max(count - len(chunk), 0)


def _write_versions(
    connection: sa.Connection,
    dataset: DatasetRecord,
    delivery: Delivery,
    source: SourceRecord,
    chunks: Iterable[Rows],
) -> tuple[SourceRecord, pa.Array]:
    """Store new versions with their kinds. Return the source's record with their count, and their keys."""
    # These are gathered while the cells stream to the server, since the connection is busy until then.
    new_keys = []
    packed_kinds = []
    absent = [np.zeros((0, source.width), bool)]

    def stream_cells() -> Iterator[list[pa.ChunkedArray]]:
        next_row = source.first_row
        for chunk in chunks:
            delivery.on_rows(len(chunk))
            if chunk.kinds is not None:
                packed_kinds.append(kinds.PackedKinds.pack(dataset, next_row, chunk.kinds))
            if dataset.key_columns:
                new_keys.append(keys_of(chunk.cells, dataset.key_columns))
            if source.mode == "patch":
                absent.append(chunk.absent[:, : source.width])
            next_row += len(chunk)
            yield chunk.cells.columns

    def write_cells(column_chunks: Iterable[list[pa.ChunkedArray]]) -> int:
        tables = (pa.table(columns, list(dataset.columns)) for columns in column_chunks)
        return blocks.write(connection, dataset, source.first_row, tables)

    if source.mode == "patch":
        with spool() as keep:  # A patch reads earlier rows, which the connection cannot do within a COPY.
            read_spool = keep(stream_cells())
            count = write_cells(read_spool())
        source = replace(source, rows=count, absent=pack_mask(np.concatenate(absent)) if count else None)
    else:
        source = replace(source, rows=write_cells(stream_cells()))
    kinds.write(connection, dataset, packed_kinds)
    return source, concat_texts(new_keys)


def _write_removals(
    connection: sa.Connection, dataset: DatasetRecord, source: SourceRecord, changes: RowChanges
) -> SourceRecord:
    """Store what the source removes, and return its record with the counts of its changes."""
    # An earlier append may have left several rows under a key. One is updated, and the others are deleted.
    deleted = len(changes.removals.rows) - changes.updated
    rows_before = source.first_row - removals.count_all(connection, dataset) if deleted else None
    removals.write(connection, dataset, source.number, changes)
    return replace(
        source,
        holds=pack_versions(changes.row_versions),
        given=len(changes.row_versions),
        updated=changes.updated,
        deleted=deleted,
        outdated=len(changes.outdated),
        tombstones=len(changes.tombstones),
        rows_before=rows_before,
    )


def _pack_types(dataset: DatasetRecord, table: InputTable, source: SourceRecord) -> bytes | None:
    """Serialize the table's Arrow schema under the dataset's columns. Those it lacks are of null type."""
    if table.schema is None:
        return None
    fields = [pa.field(name, pa.null()) for name in dataset.columns]
    for column, field in zip(source.places, table.schema, strict=True):
        fields[column] = field
    return bytes(pa.schema(fields, table.schema.metadata).serialize())


def _count_repeated_keys(
    connection: sa.Connection, dataset: DatasetRecord, new_keys: pa.Array, first_row: int
) -> int:
    """Count the new keys that a row of the table before `first_row` has too. A blank key is no key."""
    blank_key = SEPARATOR * max(len(dataset.key_columns) - 1, 0)
    new_keys = new_keys.filter(pc.not_equal(new_keys, blank_key))
    earlier = keys.find_versions(connection, dataset, first_row, new_keys)
    keys_in_table = earlier.keys.filter(removals.is_current(connection, dataset, earlier.versions))
    return int(pc.sum(pc.is_in(new_keys, keys_in_table)).as_py() or 0)
