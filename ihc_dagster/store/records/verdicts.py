"""The table `verdicts`: the ledger of the engine's repairs and suggestions for single cells.

Most queries here read it together with people's decisions. The view `ledger` has the entries of both, and
the SQL function `cells` gives the latest entry on each cell that is in the table. An entry's `value` is what
the cell holds from then on, and NULL stands for what came in.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic_core import to_json

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.explanation import CellEvent
from ihc_dagster.engine.records import LedgerEntry
from ihc_dagster.store.postgres.statements import driver_cursor, integer_columns, sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.stages import BEYOND_ANY_BATCH, Position

_OF_CELL = "(dataset, row, col) = (:dataset, :row, :column)"


_DECIDED_CELLS = """(SELECT col, value, old, NULL AS suggestion, 'decision' AS kind
                     FROM (SELECT DISTINCT ON (row, col) * FROM ihc.decisions WHERE dataset = :dataset
                           ORDER BY row, col, batch DESC, turn DESC) AS latest
                     WHERE action <> 'undo'
                       AND NOT EXISTS (SELECT FROM ihc.removals WHERE (dataset, row) = (:dataset, latest.row)
                                       AND batch <= (SELECT ihc.last_finished(:dataset)))) AS decided"""


class CellCounts(NamedTuple):
    """Counts of the latest entries on the table's cells.

    Attributes:
        overruled_forms: The repaired or decided cells whose value would otherwise be respelled.
        decisions: The decided cells, and the decided values and words too.
    """

    repairs: int
    suggestions: int
    overruled_forms: int
    decisions: int


def add(
    connection: sa.Connection,
    dataset: DatasetRecord,
    turn: Position,
    entries: Iterable[tuple[LedgerEntry, str, str]],
) -> None:
    """Append a turn's entries. Each is given with its cell's raw text, and its evidence in words."""
    with driver_cursor(connection).copy("COPY ihc.verdicts FROM STDIN") as copy:
        for entry, old, evidence in entries:
            cell = (dataset.id, dataset.generation, entry.row, entry.column, turn.batch, turn.turn)
            verdict = (entry.kind, entry.value, entry.suggestion, entry.confidence, entry.model)
            grounds = (evidence, to_json(entry.detail).decode(), entry.cause, old)
            copy.write_row(cell + verdict + grounds)


# The whole table.


def latest_verdicts(connection: sa.Connection, dataset: DatasetRecord, until: Position) -> list[Any]:
    """Return the version, column, value and suggestion of the engine's latest entry on each cell."""
    # An undo ends the verdicts before it.
    query = """SELECT DISTINCT ON (row, col) row, col, value, suggestion FROM (
                   SELECT row, col, batch, turn, true AS is_verdict, value, suggestion FROM ihc.verdicts
                   WHERE dataset = :dataset AND generation = :generation
                   UNION ALL
                   SELECT row, col, batch, turn, false, NULL, NULL FROM ihc.decisions
                   WHERE dataset = :dataset AND action = 'undo') AS entries
               WHERE (batch, turn) <= (:batch, :turn)
               ORDER BY row, col, batch DESC, turn DESC, is_verdict DESC"""
    return list(sql(connection, query, **dataset.ids, **until._asdict()))


def changed_cells(
    connection: sa.Connection,
    dataset: DatasetRecord,
    as_of: int | None,
    versions: list[int] | None,
    *,
    with_evidence: bool,
) -> Iterable[Any]:
    """Give the repaired and the decided cells as `Overlay` takes them, in all versions or only in these."""
    evidence = "evidence" if with_evidence else "''"
    query = f"""SELECT col, row, value, confidence, batch, {evidence}, cause
                FROM ihc.cells(:dataset, :as_of) WHERE (value IS NOT NULL OR kind = 'decision')"""
    if versions is not None:
        query += " AND row = ANY(CAST(:rows AS bigint[]))"
    cells: Iterable[Any] = sql(connection, query, dataset=dataset.id, as_of=as_of, rows=versions)
    return cells


def versions_changed_since(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> Ints:
    """Return the versions that have come, gone or may read otherwise, from this batch on."""
    # The function takes the last turn to leave out, which is any turn of the batch before.
    query = f"SELECT ihc.changed_rows(:dataset, :batch - 1, {BEYOND_ANY_BATCH})"
    [versions] = integer_columns(connection, query, 1, dataset=dataset.id, batch=batch)
    return versions


def likely_wrong_cells(
    connection: sa.Connection, dataset: DatasetRecord, as_of: int | None, min_confidence: float
) -> Iterable[Any]:
    """Give the version, column, value and suggestion of the unrepaired cells that are this likely wrong."""
    query = """SELECT row, col, old, suggestion FROM ihc.cells(:dataset, :as_of)
               WHERE suggestion IS NOT NULL AND coalesce((detail ->> 'wrong')::float, confidence) >= :bar"""
    cells: Iterable[Any] = sql(connection, query, dataset=dataset.id, as_of=as_of, bar=min_confidence)
    return cells


def review_groups(connection: sa.Connection, dataset: DatasetRecord) -> list[Any]:
    """Return the fields of each undecided `ReviewGroup`. Those with the most cells expected wrong lead."""
    query = """SELECT kind, col, old, new, rows, confidence, evidence, whole FROM ihc.review_groups(:dataset)
               ORDER BY doubt DESC, rows[1], col"""
    return list(sql(connection, query, dataset=dataset.id))


def cell_groups(connection: sa.Connection, dataset: DatasetRecord) -> list[Any]:
    """Return the undecided repairs and suggestions of single cells, with identical ones grouped.

    The fields are kind, col, old, new, rows, confidence, doubt and evidence.
    """
    return list(sql(connection, "SELECT * FROM ihc.review_queue(:dataset)", dataset=dataset.id))


def open_proposals(connection: sa.Connection, dataset: DatasetRecord, old_values: list[str]) -> list[Any]:
    """Return the undecided repairs and suggestions of the cells that came with one of these values.

    The fields are row, col, old, new and is_waiting.
    """
    # Finding the rows first lets the second query use the primary key.
    query = """SELECT DISTINCT row FROM ihc.verdicts
               WHERE (dataset, generation) = (:dataset, :generation) AND old = ANY(:values)"""
    [versions] = integer_columns(connection, query, 1, **dataset.ids, values=old_values)
    return [
        entry for entry in proposals_in(connection, dataset, versions.tolist()) if entry.old in old_values
    ]


def proposals_in(connection: sa.Connection, dataset: DatasetRecord, versions: list[int]) -> list[Any]:
    """Return the undecided repairs and suggestions in these versions, with confidence and evidence."""
    query = """SELECT row, col, old, coalesce(value, suggestion) AS new, value IS NULL AS is_waiting,
                      confidence, evidence
               FROM ihc.cells(:dataset, NULL)
               WHERE row = ANY(CAST(:rows AS bigint[]))
                 AND kind <> 'decision' AND coalesce(value, suggestion) IS NOT NULL
               ORDER BY row"""
    return list(sql(connection, query, dataset=dataset.id, rows=versions))


def count_cells(connection: sa.Connection, dataset: DatasetRecord) -> CellCounts:
    """Count the latest entries on all cells, which reads the whole ledger."""
    return _count(connection, dataset, "ihc.cells(:dataset, NULL)")


def count_decided_cells(connection: sa.Connection, dataset: DatasetRecord) -> CellCounts:
    """Count the latest entries on only those cells that people have decided, without reading any verdict."""
    return _count(connection, dataset, _DECIDED_CELLS)


def count_changes_by_people(connection: sa.Connection, dataset: DatasetRecord) -> dict[int, int]:
    """Count, by column, the cells to which a person has given another value than they came with."""
    query = f"SELECT col, count(value) FROM {_DECIDED_CELLS} GROUP BY col"
    return dict(sql(connection, query, dataset=dataset.id).all())


def _count(connection: sa.Connection, dataset: DatasetRecord, cells: str) -> CellCounts:
    # IN within an aggregate is always looked up in a hash. As a join, it may get a nested loop.
    query = f"""SELECT count(*) FILTER (WHERE value IS NOT NULL),
                       count(suggestion),
                       count(*) FILTER (WHERE (value IS NOT NULL OR kind = 'decision') AND (col, old)
                           IN (SELECT col, value FROM ihc.forms(:dataset, NULL) WHERE form IS NOT NULL)),
                       count(*) FILTER (WHERE kind = 'decision')
                           + (SELECT count(means) FROM (
                                  SELECT DISTINCT ON (col, value, word) means FROM ihc.meanings
                                  WHERE dataset = :dataset
                                  ORDER BY col, value, word, batch DESC, turn DESC) AS mappings)
                FROM {cells}"""
    return CellCounts(*sql(connection, query, dataset=dataset.id).one())


# One cell.


def history_of_cell(
    connection: sa.Connection, dataset: DatasetRecord, version: int, column: int
) -> list[CellEvent]:
    """Return the engine's and people's entries on a cell, oldest first."""
    query = f"""SELECT batch, kind, value, suggestion, confidence, model, detail, reviewer, decided_at FROM (
                    SELECT batch, turn, kind, value, suggestion, confidence, model, detail, NULL AS reviewer,
                           CAST(NULL AS timestamptz) AS decided_at
                    FROM ihc.verdicts WHERE {_OF_CELL} AND generation = :generation
                    UNION ALL
                    SELECT batch, turn, CASE action WHEN 'undo' THEN 'withdrawal' ELSE 'decision' END, value,
                           NULL, 1, NULL, '{{}}', reviewer, decided_at
                    FROM ihc.decisions WHERE {_OF_CELL}) AS entries
                ORDER BY batch, turn, decided_at NULLS LAST"""
    events = sql(connection, query, **dataset.ids, row=version, column=column)
    return [CellEvent(*event) for event in events]


def has_entry_in_force(connection: sa.Connection, dataset: DatasetRecord, version: int, column: int) -> bool:
    """Tell whether the latest entry on a cell is a repair, a suggestion or a decision."""
    query = f"""SELECT coalesce(value, suggestion) IS NOT NULL OR kind = 'decision' FROM ihc.ledger
                WHERE {_OF_CELL} ORDER BY batch DESC, turn DESC LIMIT 1"""
    return bool(sql(connection, query, dataset=dataset.id, row=version, column=column).scalar())


def last_proposal(connection: sa.Connection, dataset: DatasetRecord, version: int, column: int) -> str | None:
    """Return the latest value that was written or suggested for a cell, even if it was taken back since."""
    query = f"""SELECT coalesce(value, suggestion) FROM ihc.ledger
                WHERE {_OF_CELL} AND coalesce(value, suggestion) IS NOT NULL
                ORDER BY batch DESC, turn DESC LIMIT 1"""
    proposal: str | None = sql(connection, query, dataset=dataset.id, row=version, column=column).scalar()
    return proposal


# Rewrites and replays.


def delete_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Delete the verdicts of this batch and all later ones, in every generation."""
    statement = "DELETE FROM ihc.verdicts WHERE dataset = :dataset AND batch >= :batch"
    sql(connection, statement, dataset=dataset.id, batch=batch)


def delete_later_generations(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Delete the verdicts of the generations after the record's."""
    statement = "DELETE FROM ihc.verdicts WHERE dataset = :dataset AND generation > :generation"
    sql(connection, statement, **dataset.ids)


def copy_from_generation(connection: sa.Connection, dataset: DatasetRecord, old_generation: int) -> None:
    """Give a new generation the old one's verdicts before its `from_batch`."""
    statement = """INSERT INTO ihc.verdicts
                   SELECT dataset, :generation, row, col, batch, turn, kind, value, suggestion, confidence,
                          model, evidence, detail, cause, old
                   FROM ihc.verdicts WHERE dataset = :dataset AND generation = :old AND batch < :from_batch"""
    sql(connection, statement, **dataset.ids, old=old_generation, from_batch=dataset.from_batch)
