"""The versions of rows that have been replaced or deleted, and the decisions that outlive them."""

from enum import IntEnum

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.diff import RowChanges
from ihc_dagster.changes.order import NONE, Removals
from ihc_dagster.engine.encoding import CellDecision
from ihc_dagster.store.database import Numbers, driver_cursor, numbers, sql
from ihc_dagster.store.datasets import DatasetRecord

_LINE = np.dtype(
    [
        ("fields", ">i2"),
        *(
            (f"{n}{part}", kind)
            for n, own in enumerate("48842")
            for part, kind in (("size", ">i4"), ("", f">i{own}"))
        ),
    ]
)
_COPY_HEAD = b"PGCOPY\n\xff\r\n\0" + bytes(8)


class Reason(IntEnum):
    """Why a version is not in the table. The numbers are stored."""

    REPLACED = 0
    """It was in the table, until it was updated or deleted."""
    OUTDATED = 1
    TOMBSTONE = 2


def write(connection: sa.Connection, dataset: DatasetRecord, source: int, changes: RowChanges) -> None:
    groups = changes.removals.rows, changes.outdated, changes.tombstones
    rows, successors = changes.all_removals
    if not len(rows):
        return
    reasons = np.repeat(list(Reason), list(map(len, groups)))
    fields = dataset.id, rows, successors, source, reasons
    lines = np.zeros(len(rows), _LINE)
    lines["fields"] = len(fields)
    for place, values in enumerate(fields):
        lines[f"{place}size"] = _LINE[str(place)].itemsize
        lines[str(place)] = values
    statement = "COPY ihc.removals (dataset, row, successor, source, kind) FROM STDIN (FORMAT binary)"
    with driver_cursor(connection).copy(statement) as copy:
        copy.write(_COPY_HEAD + lines.tobytes() + b"\xff\xff")


def of_batches(connection: sa.Connection, dataset: DatasetRecord, first: int, last: int) -> Removals:
    query = (
        "SELECT row, successor FROM ihc.removals WHERE dataset = :dataset AND batch BETWEEN :first AND :last"
    )
    return Removals(*numbers(connection, query, 2, dataset=dataset.id, first=first, last=last))


def count(connection: sa.Connection, dataset: DatasetRecord, batch: int | None) -> int:
    """Those up to a batch, or else all, the waiting ones too."""
    query = "SELECT count(*) FROM ihc.removals WHERE dataset = :dataset" + " AND batch <= :batch" * (
        batch is not None
    )
    return int(sql(connection, query, dataset=dataset.id, batch=batch).scalar_one())


def standing(connection: sa.Connection, dataset: DatasetRecord, rows: Numbers) -> np.ndarray:
    """Tell which of these versions are in the table, or wait to be."""
    return ~removed_as(connection, dataset, rows, *Reason)


def removed_as(
    connection: sa.Connection, dataset: DatasetRecord, rows: Numbers, *reasons: Reason
) -> np.ndarray:
    """Tell which of these versions are out of the table for one of these reasons."""
    query = """SELECT row FROM ihc.removals
               WHERE dataset = :dataset AND row BETWEEN :first AND :last AND kind = ANY(:reasons)"""
    bounds = {"first": int(rows.min(initial=1 << 62)), "last": int(rows.max(initial=0))}
    [removed] = numbers(connection, query, 1, dataset=dataset.id, reasons=list(map(int, reasons)), **bounds)
    return np.isin(rows, removed)


def entered(connection: sa.Connection, dataset: DatasetRecord, rows: Numbers) -> np.ndarray:
    """Tell which of these versions are or were in the table."""
    return ~removed_as(connection, dataset, rows, Reason.OUTDATED, Reason.TOMBSTONE)


def successors_of(connection: sa.Connection, dataset: DatasetRecord, rows: Numbers) -> Numbers:
    query = f"""SELECT successor FROM ihc.removals
                WHERE dataset = :dataset AND row = ANY(CAST(:rows AS bigint[])) AND successor <> {NONE}"""
    return numbers(connection, query, 1, dataset=dataset.id, rows=rows.tolist())[0]


def place_in_batches(connection: sa.Connection, dataset: DatasetRecord, first_batch: int) -> None:
    """Give the waiting ones to the batches from this one on, which are new. An update takes effect
    with its new version, and a deletion with its source's last row, or else with the next row. A version
    that never enters the table leaves with the batch that brings it."""
    sql(
        connection,
        f"""UPDATE ihc.removals SET batch = batches.batch FROM ihc.sources, ihc.batches
            WHERE removals.dataset = :dataset AND removals.batch IS NULL
              AND (sources.dataset, number) = (:dataset, source)
              AND batches.dataset = :dataset AND batches.batch >= :first
              AND CASE WHEN kind <> {Reason.REPLACED:d} THEN row
                       WHEN successor <> {NONE} THEN successor
                       ELSE sources.first_row + greatest(sources.rows - 1, 0) END
                  BETWEEN batches.first_row AND batches.first_row + batches.rows - 1""",
        dataset=dataset.id,
        first=first_batch,
    )


def carry_decisions(
    connection: sa.Connection, dataset: DatasetRecord, batch: int, first_row: int, window: pa.Table
) -> list[CellDecision]:
    """Record, for a batch's updated rows, the decisions on their cells that have not changed."""
    found = sql(
        connection,
        """WITH RECURSIVE heirs AS (
               (SELECT DISTINCT ON (row, col) row AS origin, row, col, action, value, old FROM ihc.decisions
                WHERE dataset = :dataset AND batch < :batch ORDER BY row, col, batch DESC, turn DESC)
               UNION ALL
               SELECT heirs.row, successor, col, action, value, old FROM heirs JOIN ihc.removals USING (row)
               WHERE (dataset, batch) = (:dataset, :batch) AND successor >= :first_row)
           SELECT * FROM heirs WHERE row >= :first_row ORDER BY row, col, origin""",
        dataset=dataset.id,
        batch=batch,
        first_row=first_row,
    )
    carried = {}
    for each in found:
        inherited = each.origin < first_row or (each.origin, each.col) in carried
        if inherited and window.column(each.col)[each.row - first_row].as_py() == each.old:
            carried[each.row, each.col] = each
    if carried:
        statement = """INSERT INTO ihc.decisions
                       VALUES (:dataset, :batch, 0, :row, :col, :action, :value, DEFAULT, :old)
                       ON CONFLICT DO NOTHING"""
        lines = [{"dataset": dataset.id, "batch": batch, **each._asdict()} for each in carried.values()]
        connection.execute(sa.text(statement), lines)
    return [CellDecision(e.row, e.col, e.old if e.value is None else e.value) for e in carried.values()]
