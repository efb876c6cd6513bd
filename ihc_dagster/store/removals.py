"""The versions of rows that have been replaced or deleted, and the decisions that outlive them."""

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.engine.arrival import Decision
from ihc_dagster.feed.order import NONE, Removals
from ihc_dagster.store.database import Numbers, driver_cursor, numbers, sql
from ihc_dagster.store.datasets import Dataset

_LINE = np.dtype(
    [
        ("fields", ">i2"),
        *(
            (f"{n}{part}", kind)
            for n, own in enumerate("4884")
            for part, kind in (("size", ">i4"), ("", f">i{own}"))
        ),
    ]
)
_COPY_HEAD = b"PGCOPY\n\xff\r\n\0" + bytes(8)


def write(connection: sa.Connection, dataset: Dataset, source: int, removals: Removals) -> None:
    if not len(removals.rows):
        return
    lines = np.zeros(len(removals.rows), _LINE)
    lines["fields"] = 4
    for place, values in enumerate((dataset.id, *removals, source)):
        lines[f"{place}size"], lines[str(place)] = _LINE[str(place)].itemsize, values
    statement = "COPY ihc.removals (dataset, row, successor, source) FROM STDIN (FORMAT binary)"
    with driver_cursor(connection).copy(statement) as copy:
        copy.write(_COPY_HEAD + lines.tobytes() + b"\xff\xff")


def of_batches(connection: sa.Connection, dataset: Dataset, first: int, last: int) -> Removals:
    query = (
        "SELECT row, successor FROM ihc.removals WHERE dataset = :dataset AND batch BETWEEN :first AND :last"
    )
    return Removals(*numbers(connection, query, 2, dataset=dataset.id, first=first, last=last))


def count(connection: sa.Connection, dataset: Dataset, batch: int | None) -> int:
    """Those up to a batch, or else all, the waiting ones too."""
    query = "SELECT count(*) FROM ihc.removals WHERE dataset = :dataset" + " AND batch <= :batch" * (
        batch is not None
    )
    return int(sql(connection, query, dataset=dataset.id, batch=batch).scalar_one())


def standing(connection: sa.Connection, dataset: Dataset, rows: Numbers) -> np.ndarray:
    """Where no source has replaced or deleted these versions."""
    query = "SELECT row FROM ihc.removals WHERE dataset = :dataset AND row BETWEEN :first AND :last"
    bounds = {"first": int(rows.min(initial=1 << 62)), "last": int(rows.max(initial=0))}
    return ~np.isin(rows, numbers(connection, query, 1, dataset=dataset.id, **bounds)[0])


def place_in_batches(connection: sa.Connection, dataset: Dataset, first_batch: int) -> None:
    """Give the waiting ones to the batches from this one on, which are new. An update takes effect
    with its new version, and a deletion with its source's last row, or else with the next row."""
    sql(
        connection,
        f"""UPDATE ihc.removals SET batch = batches.batch FROM ihc.sources, ihc.batches
            WHERE removals.dataset = :dataset AND removals.batch IS NULL
              AND (sources.dataset, number) = (:dataset, source)
              AND batches.dataset = :dataset AND batches.batch >= :first
              AND CASE WHEN successor <> {NONE} THEN successor
                       ELSE sources.first_row + greatest(sources.rows - 1, 0) END
                  BETWEEN batches.first_row AND batches.first_row + batches.rows - 1""",
        dataset=dataset.id,
        first=first_batch,
    )


def carry_decisions(
    connection: sa.Connection, dataset: Dataset, batch: int, first_row: int, window: pa.Table
) -> list[Decision]:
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
    return [Decision(e.row, e.col, e.old if e.value is None else e.value) for e in carried.values()]
