"""Reading a dataset's result: the cleaned table, its repairs, its totals and one cell's story."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.engine.explanation import Event, Explanation, explain
from ihc_dagster.errors import InputError
from ihc_dagster.store import intake, ledger, polling, rows
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset


def cleaned_rows(connection: sa.Connection, dataset: Dataset, as_of: int | None = None) -> int:
    progress = ledger.progress(connection, dataset)
    if as_of is not None and not 1 <= as_of <= progress.finished:
        raise InputError(
            f"{dataset.name} has {progress.finished} cleaned batches, counted from 1; not {as_of}."
        )
    query = "SELECT coalesce(sum(rows), 0) FROM ihc.batches WHERE dataset = :dataset AND batch <= :batch"
    return int(sql(connection, query, dataset=dataset.id, batch=as_of or progress.finished).scalar_one())


def observed_and_cleaned(
    connection: sa.Connection, dataset: Dataset, as_of: int | None = None
) -> Iterator[tuple[pa.Table, pa.Table]]:
    size, start = cleaned_rows(connection, dataset, as_of), 0
    changes = """SELECT col, array_agg(row ORDER BY row), array_agg(value ORDER BY row)
                 FROM ihc.cells(:dataset, :as_of) WHERE value IS NOT NULL GROUP BY col"""
    found = sql(connection, changes, dataset=dataset.id, as_of=as_of)
    repairs = [(column, np.array(places), pa.array(values, pa.string())) for column, places, values in found]
    for observed in rows.pieces(connection, dataset, 0, size):
        cleaned = observed
        for column, places, values in repairs:
            first, last = np.searchsorted(places, [start, start + len(observed)])
            order = np.arange(len(observed))
            order[places[first:last] - start] = len(observed) + np.arange(last - first)
            cells = pa.chunked_array([*observed.column(column).chunks, values[first:last]]).take(order)
            cleaned = cleaned.set_column(column, dataset.columns[column], cells)
        yield observed, cleaned
        start += len(observed)


def cleaned(connection: sa.Connection, dataset: Dataset, as_of: int | None = None) -> Iterator[pa.Table]:
    return (table for _, table in observed_and_cleaned(connection, dataset, as_of))


def repairs(connection: sa.Connection, dataset: Dataset, as_of: int | None = None) -> pa.Table:
    """One line for each cell that differs from its input."""
    found = sql(
        connection,
        """SELECT row, (CAST(:columns AS text[]))[col + 1], cells[col + 1], value, confidence, batch,
                  cells[CAST(:key AS integer) + 1], evidence
           FROM ihc.cells(:dataset, :as_of) JOIN ihc.observed USING (dataset, row)
           WHERE value IS NOT NULL ORDER BY row, col""",
        dataset=dataset.id,
        as_of=as_of,
        columns=dataset.columns,
        key=dataset.key,
    ).all()
    kinds = {"row": pa.int64(), "confidence": pa.float64(), "batch": pa.int64()}
    names = "row", "column", "old", "new", "confidence", "batch", "key", "evidence"
    table = pa.table(
        {n: pa.array([r[at] for r in found], kinds.get(n, pa.string())) for at, n in enumerate(names)}
    )
    return table.drop_columns("key") if dataset.key is None else table


def totals(connection: sa.Connection, dataset: Dataset) -> dict[str, Any]:
    progress = ledger.progress(connection, dataset)
    cells = sql(
        connection,
        """SELECT count(*) FILTER (WHERE value IS NOT NULL) AS repaired, count(suggestion) AS suggestions,
                  count(*) FILTER (WHERE kind = 'decision') AS decisions
           FROM ihc.cells(:dataset, NULL)""",
        dataset=dataset.id,
    ).one()
    stages = sql(
        connection,
        """SELECT coalesce(sum((summary->>'flagged_cells')::int) FILTER (WHERE stage = 'repairs'), 0)
                      AS flagged,
                  coalesce(sum((summary->>'trainings')::int), 0) AS trainings,
                  count(*) FILTER (WHERE (summary->>'trainings')::int > 0) AS batches_trained,
                  coalesce(sum((summary->>'training_cells')::int) FILTER (WHERE stage = 'models'), 0)
                      AS training_cells,
                  coalesce(round(sum(seconds)::numeric, 3), 0)::float AS engine_seconds
           FROM ihc.stages WHERE (dataset, generation) = (:dataset, :generation)""",
        **dataset.ids,
    ).one()
    size = cleaned_rows(connection, dataset)
    last = ledger.summary(connection, dataset, progress.finished, "repairs") if progress.finished else {}
    return {
        "dataset": dataset.name,
        "rows": size,
        "batches": progress.finished,
        **cells._asdict(),
        **stages._asdict(),
        "rows_waiting": intake.rows_taken(connection, dataset) - size,
        "left_alone": last.get("left_alone", {}),
        "warnings": [*last.get("warnings", ()), *polling.problems(connection, dataset)],
    }


def observed_row(connection: sa.Connection, dataset: Dataset, row: int) -> list[str]:
    size = cleaned_rows(connection, dataset)
    if not 0 <= row < size:
        raise InputError(f"{dataset.name} has {size} cleaned rows, counted from 0; there is no row {row}.")
    return [column[0].as_py() for column in rows.read(connection, dataset, row, 1).columns]


def explanation(connection: sa.Connection, dataset: Dataset, row: int, column: int) -> Explanation:
    cells = observed_row(connection, dataset, row)
    events = sql(
        connection,
        """SELECT batch, kind, value, suggestion, confidence, model, detail FROM ihc.ledger
           WHERE (dataset, row, col) = (:dataset, :row, :column) ORDER BY batch, turn""",
        dataset=dataset.id,
        row=row,
        column=column,
    )
    return explain(row, column, cells, dataset.columns, dataset.key, [Event(*event) for event in events])
