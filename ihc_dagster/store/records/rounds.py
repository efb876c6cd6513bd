"""Reads the view `history`, which has people's decisions on cells, values and words together.

A round is one act of a reviewer, such as accepting a card or importing a sheet. It is the unit of undo.
"""

import datetime as dt
from itertools import groupby
from typing import Literal, NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.stages import Position


class Signature(NamedTuple):
    """What all decisions of a round share: its number, who made it, and any round that it takes back."""

    round: int
    reviewer: str
    undoes: int | None


class HistoryLine(NamedTuple):
    """One decision. `version` is None unless it is on a cell, and `new` is None if it undoes a decision."""

    scope: Literal["cell", "value", "word"]
    column: int
    version: int | None
    old: str
    new: str | None


class DecisionRound(NamedTuple):
    """A round with its first few lines. `size` counts them all."""

    number: int
    reviewer: str | None
    time: dt.datetime
    undoes: int | None
    is_undone: bool
    size: int
    lines: list[HistoryLine]


def sign(connection: sa.Connection, reviewer: str, undoes: int | None) -> Signature:
    """Take the number of a new round."""
    return Signature(sql(connection, "SELECT nextval('ihc.rounds')").scalar_one(), reviewer, undoes)


def latest_number(connection: sa.Connection, dataset: DatasetRecord) -> int:
    """Return the number of the dataset's latest round, or 0."""
    query = """SELECT greatest(0, (SELECT max(round) FROM ihc.decisions WHERE dataset = :dataset),
                                  (SELECT max(round) FROM ihc.meanings WHERE dataset = :dataset))"""
    return int(sql(connection, query, dataset=dataset.id).scalar_one())


def latest_turn(connection: sa.Connection, dataset: DatasetRecord) -> Position:
    """Return the end of the latest turn that has decisions, whether it has run or not."""
    query = """SELECT batch, turn FROM ihc.history WHERE dataset = :dataset
               ORDER BY batch DESC, turn DESC LIMIT 1"""
    return Position(*sql(connection, query, dataset=dataset.id).first() or ())


def lines_after(connection: sa.Connection, dataset: DatasetRecord, turn: Position) -> list[HistoryLine]:
    """Return the decisions of the turns after this one, the oldest first."""
    query = """SELECT scope, col, row, old, new FROM ihc.history
               WHERE dataset = :dataset AND (batch, turn) > (:batch, :turn) ORDER BY batch, turn"""
    return [HistoryLine(*line) for line in sql(connection, query, dataset=dataset.id, **turn._asdict())]


def page(
    connection: sa.Connection, dataset: DatasetRecord, skipped: int, count: int, most_lines: int
) -> list[DecisionRound]:
    """Return some rounds, the latest first, each with at most so many of its lines."""
    query = """WITH chosen AS (
                   SELECT round, count(*) AS size FROM ihc.history WHERE dataset = :dataset
                   GROUP BY round ORDER BY round DESC OFFSET :skipped LIMIT :count)
               SELECT round, reviewer, decided_at, undoes,
                      round IN (SELECT undoes FROM ihc.history WHERE dataset = :dataset AND undoes > 0)
                          AS undone,
                      size, scope, col, row, old, new
               FROM chosen, LATERAL (
                   SELECT reviewer, decided_at, undoes, scope, col, row, old, new FROM ihc.history
                   WHERE dataset = :dataset AND history.round = chosen.round
                   ORDER BY col, new, row, old LIMIT :lines) AS lines
               ORDER BY round DESC, col, new, row, old"""
    rows = sql(connection, query, dataset=dataset.id, skipped=skipped, count=count, lines=most_lines)
    rounds = []
    for _, group in groupby(rows, lambda row: row.round):
        of_round = list(group)
        first = of_round[0]
        lines = [HistoryLine(row.scope, row.col, row.row, row.old, row.new) for row in of_round]
        rounds.append(
            DecisionRound(
                first.round, first.reviewer, first.decided_at, first.undoes, first.undone, first.size, lines
            )
        )
    return rounds
