"""The table `removals`: the row versions that have left the table, or never entered it.

A removed version stays in the blocks. Its removal takes effect with a batch, and until that batch is closed
the removal waits, with no batch.
"""

from enum import IntEnum

import numpy as np
import sqlalchemy as sa

from ihc_dagster.changes.diff import RowChanges
from ihc_dagster.changes.order import NONE, Removals
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.store.postgres.statements import driver_cursor, integer_columns, sql
from ihc_dagster.store.records.datasets import DatasetRecord


class RemovalReason(IntEnum):
    """Why a version is not in the table. The numbers are stored, in the column `kind`."""

    REPLACED = 0
    """The version was in the table until it was updated or deleted."""
    OUTDATED = 1
    """Another version of its key overruled it when it came."""
    TOMBSTONE = 2
    """The version says that its key is deleted."""


# In PostgreSQL's binary COPY format, a row is its number of fields, and then each field's size and value.
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TRAILER = b"\xff\xff"
_COPY_ROW = np.dtype(
    [
        ("field_count", ">i2"),
        ("dataset_size", ">i4"),
        ("dataset", ">i4"),
        ("row_size", ">i4"),
        ("row", ">i8"),
        ("successor_size", ">i4"),
        ("successor", ">i8"),
        ("source_size", ">i4"),
        ("source", ">i4"),
        ("kind_size", ">i4"),
        ("kind", ">i2"),
    ]
)
_BEYOND_ANY_VERSION = 1 << 62


def write(connection: sa.Connection, dataset: DatasetRecord, source: int, changes: RowChanges) -> None:
    """Store what the source of this number removes. NumPy builds the whole COPY, with no loop over rows."""
    versions, successors = changes.all_removals
    if not len(versions):
        return
    counts_by_reason = [len(changes.removals.rows), len(changes.outdated), len(changes.tombstones)]
    fields = {
        "dataset": dataset.id,
        "row": versions,
        "successor": successors,
        "source": source,
        "kind": np.repeat(list(RemovalReason), counts_by_reason),
    }
    copy_rows = np.zeros(len(versions), _COPY_ROW)
    copy_rows["field_count"] = len(fields)
    for name, values in fields.items():
        copy_rows[f"{name}_size"] = _COPY_ROW[name].itemsize
        copy_rows[name] = values
    statement = "COPY ihc.removals (dataset, row, successor, source, kind) FROM STDIN (FORMAT binary)"
    with driver_cursor(connection).copy(statement) as copy:
        copy.write(_COPY_HEADER + copy_rows.tobytes() + _COPY_TRAILER)


def in_batches(connection: sa.Connection, dataset: DatasetRecord, first: int, last: int) -> Removals:
    """Return the removals that take effect in the batches from `first` to `last`, sorted by version."""
    query = (
        "SELECT row, successor FROM ihc.removals WHERE dataset = :dataset AND batch BETWEEN :first AND :last"
    )
    return Removals(*integer_columns(connection, query, 2, dataset=dataset.id, first=first, last=last))


def count_all(connection: sa.Connection, dataset: DatasetRecord) -> int:
    """Count the removals, including those that wait for a batch."""
    query = "SELECT count(*) FROM ihc.removals WHERE dataset = :dataset"
    return int(sql(connection, query, dataset=dataset.id).scalar_one())


def count_until(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    """Count the removals of this batch and all earlier ones."""
    query = "SELECT count(*) FROM ihc.removals WHERE dataset = :dataset AND batch <= :batch"
    return int(sql(connection, query, dataset=dataset.id, batch=batch).scalar_one())


def is_removed_as(
    connection: sa.Connection, dataset: DatasetRecord, versions: Ints, *reasons: RemovalReason
) -> Mask:
    """Tell which of these versions are out of the table for one of these reasons."""
    [removed] = integer_columns(
        connection,
        """SELECT row FROM ihc.removals
           WHERE dataset = :dataset AND row BETWEEN :first AND :last AND kind = ANY(:reasons)""",
        1,
        dataset=dataset.id,
        first=int(versions.min(initial=_BEYOND_ANY_VERSION)),
        last=int(versions.max(initial=0)),
        reasons=[int(reason) for reason in reasons],
    )
    return np.isin(versions, removed)


def is_current(connection: sa.Connection, dataset: DatasetRecord, versions: Ints) -> Mask:
    """Tell which of these versions are in the table, or will be once their batch is cleaned."""
    return ~is_removed_as(connection, dataset, versions, *RemovalReason)


def has_entered(connection: sa.Connection, dataset: DatasetRecord, versions: Ints) -> Mask:
    """Tell which of these versions are in the table or once were."""
    return ~is_removed_as(connection, dataset, versions, RemovalReason.OUTDATED, RemovalReason.TOMBSTONE)


def successors_of(connection: sa.Connection, dataset: DatasetRecord, versions: Ints) -> Ints:
    """Return the versions that have replaced any of these, sorted."""
    query = f"""SELECT successor FROM ihc.removals
                WHERE dataset = :dataset AND row = ANY(CAST(:rows AS bigint[])) AND successor <> {NONE}"""
    [successors] = integer_columns(connection, query, 1, dataset=dataset.id, rows=versions.tolist())
    return successors


def assign_to_new_batches(connection: sa.Connection, dataset: DatasetRecord, first_batch: int) -> None:
    """Give waiting removals to the batches from this one on, which have just been closed.

    An update takes effect with its new version. A deletion takes effect with its source's last row, or with
    the next row if the source has none. A version that never enters the table leaves with its own batch.
    """
    sql(
        connection,
        f"""UPDATE ihc.removals SET batch = batches.batch FROM ihc.sources, ihc.batches
            WHERE removals.dataset = :dataset AND removals.batch IS NULL
              AND (sources.dataset, number) = (:dataset, source)
              AND batches.dataset = :dataset AND batches.batch >= :first
              AND CASE WHEN kind <> {RemovalReason.REPLACED:d} THEN row
                       WHEN successor <> {NONE} THEN successor
                       ELSE sources.first_row + greatest(sources.rows - 1, 0) END
                  BETWEEN batches.first_row AND batches.first_row + batches.rows - 1""",
        dataset=dataset.id,
        first=first_batch,
    )


def assign_all_waiting(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    """Give every waiting removal to this batch, and return how many there were."""
    statement = "UPDATE ihc.removals SET batch = :batch WHERE dataset = :dataset AND batch IS NULL"
    return int(sql(connection, statement, dataset=dataset.id, batch=batch).rowcount)


def unassign_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Make the removals of this batch and all later ones wait again."""
    statement = "UPDATE ihc.removals SET batch = NULL WHERE dataset = :dataset AND batch >= :batch"
    sql(connection, statement, dataset=dataset.id, batch=batch)


def delete_from_source(connection: sa.Connection, dataset: DatasetRecord, source: int) -> None:
    """Delete the removals of the source of this number and of all later ones."""
    statement = "DELETE FROM ihc.removals WHERE dataset = :dataset AND source >= :source"
    sql(connection, statement, dataset=dataset.id, source=source)
