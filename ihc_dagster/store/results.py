"""Reading a dataset's result: the cleaned table, its repairs, its totals and one cell's story."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.engine.explanation import Event, Explanation, Respelling, explain, merge_evidence
from ihc_dagster.engine.overlay import Overlay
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


def _overlay(connection: sa.Connection, dataset: Dataset, as_of: int | None, *, reasons: bool) -> Overlay:
    ids = {"dataset": dataset.id, "as_of": as_of}
    forms = """SELECT col, value, form, confidence, batch, reason, kind FROM ihc.forms(:dataset, :as_of)
               WHERE form IS NOT NULL"""
    words = f"""SELECT col, row, value, confidence, batch, {"evidence" if reasons else "''"}, cause
                FROM ihc.cells(:dataset, :as_of) WHERE value IS NOT NULL OR kind = 'decision'"""
    ends = "SELECT first_row + rows FROM ihc.batches WHERE dataset = :dataset ORDER BY batch"
    return Overlay(
        [(*f[:5], merge_evidence(f.value, f.form, f.reason), f.kind) for f in sql(connection, forms, **ids)],
        sql(connection, words, **ids),
        sql(connection, ends, **ids).scalars().all(),
    )


def _pieces(connection: sa.Connection, dataset: Dataset, as_of: int | None) -> Iterator[tuple[pa.Table, int]]:
    start = 0
    for observed in rows.pieces(connection, dataset, 0, cleaned_rows(connection, dataset, as_of)):
        yield observed, start
        start += len(observed)


def observed_and_cleaned(
    connection: sa.Connection, dataset: Dataset, as_of: int | None = None
) -> Iterator[tuple[pa.Table, pa.Table]]:
    overlay = _overlay(connection, dataset, as_of, reasons=False)
    return ((rows, overlay.cleaned(rows, start)) for rows, start in _pieces(connection, dataset, as_of))


def cleaned(connection: sa.Connection, dataset: Dataset, as_of: int | None = None) -> Iterator[pa.Table]:
    return (table for _, table in observed_and_cleaned(connection, dataset, as_of))


def repairs(connection: sa.Connection, dataset: Dataset, as_of: int | None = None) -> pa.Table:
    """One line for each cell that differs from its input."""
    overlay = _overlay(connection, dataset, as_of, reasons=True)
    empty = pa.table(dict.fromkeys(dataset.columns, pa.array([], pa.string())))
    pieces = chain([(empty, 0)], _pieces(connection, dataset, as_of))
    return pa.concat_tables(overlay.repairs(observed, start, dataset.key) for observed, start in pieces)


def totals(connection: sa.Connection, dataset: Dataset) -> dict[str, Any]:
    progress = ledger.progress(connection, dataset)
    cells = sql(
        connection,
        # IN within an aggregate is always looked up in a hash. As a join, it may get a nested loop.
        """SELECT count(*) FILTER (WHERE value IS NOT NULL) AS repaired, count(suggestion) AS suggestions,
                  count(*) FILTER (WHERE kind = 'decision')
                  + (SELECT count(DISTINCT (col, value)) FROM ihc.meanings WHERE dataset = :dataset)
                      AS decisions,
                  count(*) FILTER (WHERE (value IS NOT NULL OR kind = 'decision') AND (
                      col, (SELECT cells[col + 1] FROM ihc.observed
                            WHERE (dataset, row) = (:dataset, words.row))
                  ) IN (SELECT col, value FROM ihc.forms(:dataset, NULL) WHERE form IS NOT NULL)) AS overruled
           FROM ihc.cells(:dataset, NULL) AS words""",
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
    last, spelled = (ledger.latest_summary(connection, dataset, stage) for stage in ("repairs", "spellings"))
    respelled = spelled.get("respelled_cells", 0) - cells.overruled
    return {
        "dataset": dataset.name,
        "rows": size,
        "batches": progress.finished,
        "repaired": cells.repaired + respelled,
        "suggestions": cells.suggestions,
        "decisions": cells.decisions,
        "respelled": respelled,
        "merged_values": spelled.get("merged_values", 0),
        "suggested_merges": spelled.get("suggested_merges", 0),
        "placeholders": spelled.get("placeholders", {}),
        **stages._asdict(),
        "rows_waiting": intake.rows_taken(connection, dataset) - size,
        "left_alone": last.get("left_alone", {}),
        "error_rates": last.get("error_rates", {}),
        "unpredictable": last.get("unpredictable", []),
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
    lines = sql(
        connection,
        """SELECT greatest(batch, (SELECT max(batch) FROM ihc.batches WHERE dataset = :dataset
           AND first_row <= :row)),
                  kind, form, suggestion, confidence, reason
           FROM ihc.spellings WHERE (dataset, generation, col, value) = (:dataset, :generation,
               :column, :value)
           ORDER BY spellings.batch, turn""",
        **dataset.ids,
        row=row,
        column=column,
        value=cells[column],
    )
    told = [Event(*event) for event in events], [Respelling(*line) for line in lines]
    return explain(row, column, cells, dataset.columns, dataset.key, *told)
