"""The review queue, and people's decisions."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.store import ledger, results
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.tables.source import check_cell

Action = Literal["accept", "reject", "set"]


@dataclass(frozen=True)
class Group:
    """Identical repairs, or identical suggestions."""

    kind: str
    column: int
    old: str
    new: str
    rows: list[int]
    confidence: float
    evidence: str

    @property
    def id(self) -> str:
        """The same whenever it is listed. The letter keeps spreadsheets from reading it as a number."""
        return (
            "g" + hashlib.sha256(repr((self.kind, self.column, self.old, self.new)).encode()).hexdigest()[:8]
        )


@dataclass(frozen=True)
class Choice:
    row: int
    column: int
    action: Action
    value: str | None
    """What the cell is to hold; None for what came in."""


def queue(connection: sa.Connection, dataset: Dataset) -> list[Group]:
    """The undecided groups, those expected to hide the most wrong cells first."""
    found = sql(
        connection,
        """SELECT kind, col, old, new, rows, confidence, evidence FROM ihc.review_queue(:dataset)
           ORDER BY doubt DESC, rows[1], col""",
        dataset=dataset.id,
    )
    return [Group(*group) for group in found]


def choices(group: Group, action: Action, value: str | None = None) -> list[Choice]:
    chosen = {"accept": group.new, "reject": None, "set": value}[action]
    return [Choice(row, group.column, action, chosen) for row in group.rows]


def choice_for_cell(
    connection: sa.Connection, dataset: Dataset, row: int, column: int, action: Action, value: str | None
) -> Choice:
    results.observed_row(connection, dataset, row)
    proposed = sql(
        connection,
        """SELECT coalesce(value, suggestion) FROM ihc.ledger
           WHERE (dataset, row, col) = (:dataset, :row, :column) AND coalesce(value, suggestion) IS NOT NULL
           ORDER BY batch DESC, turn DESC LIMIT 1""",
        dataset=dataset.id,
        row=row,
        column=column,
    ).scalar()
    if action != "set" and proposed is None:
        raise InputError(
            f"Row {row}, column {dataset.columns[column]!r} has no repair or suggestion to {action}."
            " Use `ihc review set` to give it a value."
        )
    return Choice(row, column, action, {"accept": proposed, "reject": None, "set": value}[action])


def record(connection: sa.Connection, dataset: Dataset, chosen: Sequence[Choice]) -> None:
    """Append one round of decisions after the latest batch that has begun. Needs the cleaning lock."""
    by_cell = {(choice.row, choice.column): choice for choice in chosen}.values()
    for choice in by_cell:
        check_cell(f"the value for row {choice.row}", choice.value or "")
    sql(
        connection,
        """INSERT INTO ihc.decisions
           SELECT dataset, :batch,
                  (SELECT coalesce(max(turn), 0) + 1 FROM ihc.decisions
                   WHERE (dataset, batch) = (:dataset, :batch)),
                  row, col, action, nullif(value, cells[col + 1])
           FROM unnest(CAST(:rows AS bigint[]), CAST(:columns AS int[]), CAST(:actions AS text[]),
                       CAST(:values AS text[])) AS chosen (row, col, action, value)
           JOIN ihc.observed USING (row) WHERE dataset = :dataset""",
        dataset=dataset.id,
        batch=ledger.progress(connection, dataset).position.batch,
        rows=[choice.row for choice in by_cell],
        columns=[choice.column for choice in by_cell],
        actions=[choice.action for choice in by_cell],
        values=[choice.value for choice in by_cell],
    )
    connection.commit()
