"""Applying a delivery that fits the dataset's columns: storing its rows, and what they replace."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.diff import RowChanges, check_snapshot, diff, fresh_rows
from ihc_dagster.changes.keys import key_name, keys_again, keys_of
from ihc_dagster.changes.rows import IncomingRows, Rows
from ihc_dagster.changes.texts import SEPARATOR, joined
from ihc_dagster.store import keys, kinds, notices, removals, rows, sources
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.history import StoredHistory
from ihc_dagster.store.sources import SourceRecord
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.spool import spool


@dataclass(frozen=True)
class IngestResult:
    """A delivery's line among the sources, and what a person should hear of its columns and keys."""

    source: SourceRecord
    warnings: list[str]


def incoming_rows(dataset: DatasetRecord, source: InputTable, line: SourceRecord) -> IncomingRows:
    return IncomingRows(
        source,
        dataset.columns,
        line.places,
        line.mode,
        dataset.key_columns,
        line.version_place,
        line.deleted_place,
        line.last_counts,
        dataset.settings.nulls,
    )


def apply(
    connection: sa.Connection, dataset: DatasetRecord, delivery: Delivery, line: SourceRecord, skip: int
) -> IngestResult:
    """Store the rows that are new or changed, after the first `skip`. Needs the intake's lock."""
    number, start = sources.extent(connection, dataset)
    line = replace(line, number=number + 1, first_row=start, types=_types(dataset, delivery.source, line))
    if dataset.key_columns:
        keys.catch_up(connection, dataset, start)
    history = StoredHistory(connection, dataset)
    incoming = incoming_rows(dataset, delivery.source, line)
    warnings = [f"{line.name}: {change}." for change in line.changes]

    changes = _compare(connection, dataset, history, incoming, line)
    if changes is None:
        line, new_keys = _write_rows(connection, dataset, delivery, line, _after(incoming.chunks(), skip))
        line = replace(line, given=line.rows, holds=None, updated=0, deleted=0, rows_before=None)
    else:
        if line.mode == "snapshot":
            line = _agreed(connection, dataset, delivery, line, changes)
        line, new_keys = _write_rows(
            connection, dataset, delivery, line, fresh_rows(history, incoming, changes)
        )
        line = _write_changes(connection, dataset, line, changes)
        warnings += changes.notes
    if line.mode == "patch" and delivery.source.sparse and line.given:
        omitted = np.concatenate([chunk.absent[:, line.places] for chunk in incoming.chunks()])
        line = replace(line, omitted=sources.packed_mask(omitted))
    if line.mode == "append" and (again := _count_known(connection, dataset, new_keys, start)):
        warnings.append(keys_again(again, line.name, key_name(dataset.columns, dataset.key_columns)))
    keys.write(connection, dataset, start, new_keys)
    if line.rows or line.deleted or line.changes or not delivery.polled:
        sources.add(connection, dataset, line)
    return IngestResult(line, warnings)


def _compare(
    connection: sa.Connection,
    dataset: DatasetRecord,
    history: StoredHistory,
    incoming: IncomingRows,
    line: SourceRecord,
) -> RowChanges | None:
    """Returns None where all rows are simply added."""
    if line.mode != "append":
        return diff(history, incoming)
    earlier = (
        sources.select(connection, dataset, "name = :name AND named", name=line.name) if line.named else []
    )
    if not earlier:
        return None
    versions = earlier[-1].versions
    return diff(history, incoming, versions[removals.standing(connection, dataset, versions)])


def _agreed(
    connection: sa.Connection,
    dataset: DatasetRecord,
    delivery: Delivery,
    line: SourceRecord,
    changes: RowChanges,
) -> SourceRecord:
    """Hold a snapshot that may be a mistake, unless a person has agreed to its deletions."""
    if 0 < changes.deleted <= notices.may_delete(connection, dataset.name, line.name):
        return replace(line, confirmed=True)
    if not delivery.confirmed:
        check_snapshot(changes, line.name, delivery.hint.format(dataset=dataset.name))
    return line


def _after(chunks: Iterable[Rows], skip: int) -> Iterator[Rows]:
    for chunk in chunks:
        if skip < len(chunk):
            yield chunk[skip:]
        skip = max(skip - len(chunk), 0)


def _write_rows(
    connection: sa.Connection,
    dataset: DatasetRecord,
    delivery: Delivery,
    line: SourceRecord,
    chunks: Iterable[Rows],
) -> tuple[SourceRecord, pa.Array]:
    """Store new versions with their kinds. Returns the source's line with them, and their keys."""
    new_keys, typed, absent = [], [], [np.zeros((0, line.width), bool)]

    def cells() -> Iterator[list[pa.ChunkedArray]]:
        row = line.first_row
        for chunk in chunks:
            delivery.on_rows(len(chunk))
            if chunk.kinds is not None:
                typed.append((row, len(chunk), kinds.packed(chunk.kinds)))
            if dataset.key_columns:
                new_keys.append(keys_of(chunk.cells, dataset.key_columns))
            if line.mode == "patch":
                absent.append(chunk.absent[:, : line.width])
            row += len(chunk)
            yield chunk.cells.columns

    def write(columns: Iterable[list[pa.ChunkedArray]]) -> int:
        tables = (pa.table(each, list(dataset.columns)) for each in columns)
        return rows.write(connection, dataset, line.first_row, tables)

    if line.mode == "patch":
        with spool() as keep:  # A patch reads earlier rows, which the connection cannot do within a COPY.
            line = replace(line, rows=write(keep(cells())()))
        line = replace(line, absent=sources.packed_mask(np.concatenate(absent)) if line.rows else None)
    else:
        line = replace(line, rows=write(cells()))
    kinds.write(connection, dataset, typed)
    return line, joined(new_keys)


def _write_changes(
    connection: sa.Connection, dataset: DatasetRecord, line: SourceRecord, changes: RowChanges
) -> SourceRecord:
    # An earlier append may have left several rows under a key. One is updated, and the others are deleted.
    deleted = len(changes.removals.rows) - changes.updated
    rows_before = line.first_row - removals.count(connection, dataset, None) if deleted else None
    removals.write(connection, dataset, line.number, changes)
    return replace(
        line,
        holds=sources.packed(changes.holds),
        given=len(changes.holds),
        updated=changes.updated,
        deleted=deleted,
        outdated=len(changes.outdated),
        tombstones=len(changes.tombstones),
        rows_before=rows_before,
    )


def _types(dataset: DatasetRecord, source: InputTable, line: SourceRecord) -> bytes | None:
    """Its schema, under the dataset's columns."""
    if source.schema is None:
        return None
    own = dict(zip(line.places, source.schema, strict=True))
    fields = [own[at] if at in own else pa.field(name, pa.null()) for at, name in enumerate(dataset.columns)]
    return bytes(pa.schema(fields, source.schema.metadata).serialize())


def _count_known(connection: sa.Connection, dataset: DatasetRecord, own: pa.Array, start: int) -> int:
    """Count those of these keys that an earlier row of the table has. A blank one is no key."""
    own = own.filter(pc.not_equal(own, SEPARATOR * max(len(dataset.key_columns) - 1, 0)))
    known, numbers = keys.versions(connection, dataset, start, own)
    known = known.filter(removals.standing(connection, dataset, numbers))
    return int(pc.sum(pc.is_in(own, known)).as_py() or 0)
