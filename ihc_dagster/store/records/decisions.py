"""The table `decisions`: the ledger of what people have said about single cells.

Decisions belong to no generation, so no replay drops them. They are made in rounds after a batch, which are
its turns from 1 on. A decision in turn 0 is a copy, carried over from the earlier version of an updated row.
An entry with the action `undo` leaves its cell undecided again.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import sqlalchemy as sa

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.encoding import CellDecision
from ihc_dagster.store.postgres.statements import sql, sql_many
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.rounds import Signature
from ihc_dagster.store.records.stages import Position

Action = Literal["accept", "reject", "set", "undo"]

_TEXT = "CASE WHEN action <> 'undo' THEN coalesce(value, old) END"
"""What the engine is told that a cell holds."""


class DecisionRecord(NamedTuple):
    """A row of the table, without its dataset.

    Attributes:
        value: What the cell is to hold, or None for what came in.
        old: What came in.
    """

    batch: int
    turn: int
    row: int
    col: int
    action: Action
    value: str | None
    decided_at: dt.datetime
    old: str
    round: int
    reviewer: str | None
    undoes: int | None


class InheritableDecision(NamedTuple):
    """A decision on a cell of the version `predecessor`, which may pass to its successor `row`."""

    predecessor: int
    row: int
    col: int
    action: Action
    value: str | None
    old: str
    decided_at: dt.datetime
    round: int
    reviewer: str | None


def has_turn(connection: sa.Connection, dataset: DatasetRecord, batch: int, turn: int) -> bool:
    """Tell whether this turn has any decision, on a cell or on a value."""
    query = """SELECT 1 FROM ihc.decisions WHERE (dataset, batch, turn) = (:dataset, :batch, :turn)
               UNION ALL
               SELECT 1 FROM ihc.meanings WHERE (dataset, batch, turn) = (:dataset, :batch, :turn)
               LIMIT 1"""
    return sql(connection, query, dataset=dataset.id, batch=batch, turn=turn).first() is not None


def next_turn(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    """Return the number of the next round after this batch, for decisions on cells and values alike."""
    query = """SELECT greatest(
                   0,
                   (SELECT max(turn) FROM ihc.decisions WHERE (dataset, batch) = (:dataset, :batch)),
                   (SELECT max(turn) FROM ihc.meanings WHERE (dataset, batch) = (:dataset, :batch))) + 1"""
    return int(sql(connection, query, dataset=dataset.id, batch=batch).scalar_one())


def in_turn(connection: sa.Connection, dataset: DatasetRecord, turn: Position) -> list[CellDecision]:
    """Return the decisions of one round, as the engine takes them."""
    query = f"""SELECT row, col, {_TEXT} FROM ihc.decisions
               WHERE (dataset, batch, turn) = (:dataset, :batch, :turn) ORDER BY row, col"""
    return [CellDecision(*row) for row in sql(connection, query, dataset=dataset.id, **turn._asdict())]


def latest(connection: sa.Connection, dataset: DatasetRecord, until: Position) -> list[CellDecision]:
    """Return the latest decision on each cell up to a turn, as the engine takes them."""
    query = f"""SELECT DISTINCT ON (row, col) row, col, {_TEXT} FROM ihc.decisions
               WHERE dataset = :dataset AND (batch, turn) <= (:batch, :turn)
               ORDER BY row, col, batch DESC, turn DESC"""
    return [CellDecision(*row) for row in sql(connection, query, dataset=dataset.id, **until._asdict())]


def made_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> list[DecisionRecord]:
    """Return the decisions that people made after this batch or a later one, without the carried copies."""
    query = f"""SELECT {", ".join(DecisionRecord._fields)} FROM ihc.decisions
                WHERE dataset = :dataset AND batch >= :batch AND turn > 0"""
    return [DecisionRecord(*row) for row in sql(connection, query, dataset=dataset.id, batch=batch)]


def on_cells_of_round(connection: sa.Connection, dataset: DatasetRecord, number: int) -> list[DecisionRecord]:
    """Return every decision on the cells of this round that are still in the table, the oldest first."""
    query = f"""SELECT {", ".join(DecisionRecord._fields)} FROM ihc.decisions
                WHERE dataset = :dataset
                  AND (row, col) IN (SELECT row, col FROM ihc.decisions
                                     WHERE (dataset, round) = (:dataset, :round))
                  AND NOT EXISTS (SELECT FROM ihc.removals WHERE (dataset, row) = (:dataset, decisions.row)
                                  AND batch <= (SELECT ihc.last_finished(:dataset)))
                ORDER BY batch, turn"""
    return [DecisionRecord(*row) for row in sql(connection, query, dataset=dataset.id, round=number)]


def values_in_versions(connection: sa.Connection, dataset: DatasetRecord, versions: Ints) -> list[str]:
    """Return the values that people have given to any cell of these versions."""
    query = (
        "SELECT value FROM ihc.decisions WHERE dataset = :dataset AND row = ANY(:rows) AND value IS NOT NULL"
    )
    return list(sql(connection, query, dataset=dataset.id, rows=versions.tolist()).scalars())


def inheritable(
    connection: sa.Connection, dataset: DatasetRecord, batch: int, first_row: int
) -> list[InheritableDecision]:
    """Follow the latest decision on each cell through the updates of a batch, which begins at `first_row`.

    A row may be updated several times within the batch. The result is sorted by version, so that each link
    of such a chain comes after the one before it.
    """
    query = """WITH RECURSIVE heirs AS (
                   (SELECT DISTINCT ON (row, col)
                           row AS origin, row, col, action, value, old, decided_at, round, reviewer
                    FROM ihc.decisions WHERE dataset = :dataset AND batch < :batch
                    ORDER BY row, col, batch DESC, turn DESC)
                   UNION ALL
                   SELECT heirs.row, successor, col, action, value, old, decided_at, round, reviewer
                   FROM heirs JOIN ihc.removals USING (row)
                   WHERE (dataset, batch) = (:dataset, :batch) AND successor >= :first_row)
               SELECT * FROM heirs WHERE row >= :first_row AND action <> 'undo' ORDER BY row, col, origin"""
    rows = sql(connection, query, dataset=dataset.id, batch=batch, first_row=first_row)
    return [InheritableDecision(*row) for row in rows]


def add_carried(
    connection: sa.Connection, dataset: DatasetRecord, batch: int, carried: Iterable[InheritableDecision]
) -> None:
    """Store carried decisions in a batch's turn 0. An earlier attempt at the batch may have stored them."""
    statement = """INSERT INTO ihc.decisions
                   VALUES (:dataset, :batch, 0, :row, :col, :action, :value, :decided_at, :old,
                           :round, :reviewer)
                   ON CONFLICT DO NOTHING"""
    parameter_sets = [{"dataset": dataset.id, "batch": batch, **decision._asdict()} for decision in carried]
    sql_many(connection, statement, parameter_sets)


def add_round(
    connection: sa.Connection,
    dataset: DatasetRecord,
    turn: Position,
    signature: Signature,
    *,
    versions: Sequence[int],
    columns: Sequence[int],
    actions: Sequence[Action],
    values: Sequence[str | None],
    old_values: Sequence[str],
) -> None:
    """Append a round of decisions in one statement. Each list has one item for each decision."""
    sql(
        connection,
        """INSERT INTO ihc.decisions
           SELECT :dataset, :batch, :turn, row, col, action, nullif(value, old), now(), old,
                  :round, :reviewer, :undoes
           FROM unnest(CAST(:rows AS bigint[]), CAST(:columns AS int[]), CAST(:actions AS text[]),
                       CAST(:values AS text[]), CAST(:olds AS text[]))
                AS chosen (row, col, action, value, old)""",
        dataset=dataset.id,
        batch=turn.batch,
        turn=turn.turn,
        **signature._asdict(),
        rows=versions,
        columns=columns,
        actions=actions,
        values=values,
        olds=old_values,
    )


def restore(connection: sa.Connection, dataset: DatasetRecord, decision: DecisionRecord) -> None:
    """Store a decision again after a rewrite, with the time at which it was first made."""
    statement = """INSERT INTO ihc.decisions
                   VALUES (:dataset, :batch, :turn, :row, :col, :action, :value, :decided_at, :old, :round,
                           :reviewer, :undoes)"""
    sql(connection, statement, dataset=dataset.id, **decision._asdict())


def delete_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Delete the decisions of this batch and all later ones."""
    statement = "DELETE FROM ihc.decisions WHERE dataset = :dataset AND batch >= :batch"
    sql(connection, statement, dataset=dataset.id, batch=batch)
