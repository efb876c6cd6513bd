"""Reading a dataset's result: its totals, its sources, and one cell's story."""

from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa

from ihc_dagster.changes.keys import RowKey, given_keys, only_position
from ihc_dagster.engine.explanation import CellEvent, Explanation, FormEvent, explain
from ihc_dagster.errors import InputError
from ihc_dagster.store import keys, ledger, notices, polling, rows, sources
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.table import CleanedTable


def _counts(connection: sa.Connection, dataset: DatasetRecord, standing: list[int] | None) -> list[int]:
    """Repairs, suggestions, those of the first that overrule a form, and decisions.

    `standing` is the engine's own count of its verdicts, which spares reading them.
    """
    # IN within an aggregate is always looked up in a hash. As a join, it may get a nested loop.
    query = """SELECT count(*) FILTER (WHERE value IS NOT NULL), count(suggestion),
                      count(*) FILTER (WHERE (value IS NOT NULL OR kind = 'decision') AND (col, old)
                          IN (SELECT col, value FROM ihc.forms(:dataset, NULL) WHERE form IS NOT NULL)),
                      count(*) FILTER (WHERE kind = 'decision')
                      + (SELECT count(DISTINCT (col, value, word)) FROM ihc.meanings WHERE dataset = :dataset)
               FROM """
    decided = """(SELECT DISTINCT ON (row, col) col, value, old, NULL AS suggestion, 'decision' AS kind
                  FROM ihc.decisions WHERE dataset = :dataset
                  AND NOT EXISTS (SELECT FROM ihc.removals WHERE (dataset, row) = (:dataset, decisions.row)
                                  AND batch <= (SELECT ihc.last_finished(:dataset)))
                  ORDER BY row, col, batch DESC, turn DESC) AS words"""
    found = sql(
        connection, query + (decided if standing else "ihc.cells(:dataset, NULL)"), dataset=dataset.id
    ).one()
    return [own + more for own, more in zip_longest(found, standing or (), fillvalue=0)]


def totals(connection: sa.Connection, dataset: DatasetRecord) -> dict[str, Any]:
    progress = ledger.progress(connection, dataset)
    last, spelled = (ledger.latest_summary(connection, dataset, stage) for stage in ("repairs", "spellings"))
    between = progress.position.step == ledger.LAST_STEP
    repaired, suggestions, overruled, decisions = _counts(
        connection, dataset, last.get("standing") if between else None
    )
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
    table = CleanedTable(connection, dataset)
    respelled = spelled.get("respelled_cells", 0) - overruled
    return {
        "dataset": dataset.name,
        "rows": len(table),
        "batches": progress.finished,
        "repaired": repaired + respelled,
        "suggestions": suggestions,
        "decisions": decisions,
        "respelled": respelled,
        "merged_values": spelled.get("merged_values", 0),
        "suggested_merges": spelled.get("suggested_merges", 0),
        "placeholders": spelled.get("placeholders", {}),
        **stages._asdict(),
        "rows_waiting": sources.extent(connection, dataset)[1] - table.versions,
        "left_alone": last.get("left_alone", {}),
        "error_rates": last.get("error_rates", {}),
        "unpredictable": last.get("unpredictable", []),
        "warnings": [*last.get("warnings", ()), *polling.problems(connection, dataset)],
    }


def deliveries(connection: sa.Connection, name: str, dataset: DatasetRecord | None) -> list[dict[str, Any]]:
    """What was taken in, refused, held or retracted, in order of time."""
    spans = """SELECT number, min(batch), max(batch) FROM (
                   SELECT number, batch FROM ihc.sources AS s, LATERAL (
                       (SELECT batch FROM ihc.batches WHERE dataset = :dataset
                        AND first_row + rows > s.first_row
                        ORDER BY first_row + rows LIMIT 1) UNION ALL
                       (SELECT batch FROM ihc.batches WHERE dataset = :dataset
                        AND first_row + rows >= s.first_row + s.rows
                        ORDER BY first_row + rows, batch LIMIT 1)) AS ends
                   WHERE s.dataset = :dataset AND s.rows > 0
                   UNION ALL SELECT DISTINCT source, batch FROM ihc.removals
                   WHERE dataset = :dataset AND batch > 0
               ) AS applied GROUP BY number"""
    found = []
    if dataset:
        batches = {
            n: list(range(first, last + 1)) for n, first, last in sql(connection, spans, dataset=dataset.id)
        }
        for each in sources.select(connection, dataset):
            counts = {
                "new": each.new,
                "updated": each.updated,
                "deleted": each.deleted,
                "outdated": each.outdated,
            }
            line = {
                "number": each.number,
                "name": each.label,
                "path": each.path,
                "time": each.taken_at,
                "status": "taken",
            }
            found.append(
                line
                | {
                    "mode": each.mode,
                    "rows": each.given,
                    **counts,
                    "batches": batches.get(each.number, []),
                    "note": "; ".join(each.changes),
                }
            )
    for notice in notices.listed(connection, name):
        file = Path(notice.source)
        line = {
            "number": None,
            "name": file.name if file.is_absolute() else notice.source,
            "path": notice.kept_at,
            "time": notice.noted_at,
            "status": notice.status,
        }
        found.append(
            line
            | {
                "mode": None,
                "rows": notice.rows if notice.status == "retracted" else None,
                "new": 0,
                "updated": 0,
                "deleted": 0,
                "outdated": 0,
                "batches": [],
                "note": notice.reason,
            }
        )
    return sorted(found, key=lambda line: line["time"])


def position_of_key(table: CleanedTable, key: RowKey) -> int:
    dataset = table.dataset
    if not dataset.key_columns:
        raise InputError(f"{dataset.name} has no key column. Use --row, or replay it with --key COLUMN.")
    asked = given_keys(dataset.columns, dataset.key_columns, [key])
    found = table.positions[keys.versions(table.connection, dataset, table.versions, asked)[1]]
    return only_position(found[found >= 0].tolist(), key)


def observed_row(connection: sa.Connection, dataset: DatasetRecord, version: int) -> list[str]:
    return [column[0].as_py() for column in rows.take(connection, dataset, np.array([version])).columns]


def explanation(table: CleanedTable, position: int, column: int) -> Explanation:
    connection, dataset, row = table.connection, table.dataset, table.version_at(position)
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
    told = [CellEvent(*event) for event in events], [FormEvent(*line) for line in lines]
    return explain(position, column, cells, dataset.columns, dataset.key_columns, *told)


def row_counts(table: CleanedTable) -> dict[str, int]:
    """Count the rows of the finished batches in three ways, which must agree."""
    counted = sql(
        table.connection,
        """SELECT (SELECT coalesce(sum(least(rows, :rows - first_row)), 0)::bigint FROM ihc.blocks
                   WHERE dataset = :dataset AND first_row < :rows) AS stored,
                  coalesce(sum((summary->>'rows')::bigint), 0)::bigint AS through_the_engine
           FROM ihc.stages WHERE (dataset, generation, step) = (:dataset, :generation, 0)
           AND batch <= :batch""",
        **table.dataset.ids,
        rows=table.versions,
        batch=table.batch,
    ).one()
    return {"taken_in": table.versions, **counted._asdict()}
