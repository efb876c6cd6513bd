"""The review queue, and people's decisions."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.engine.spellings.rewording import is_one_word
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.store import ledger, removals, results, rows, spellings
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.redecide import next_turn
from ihc_dagster.tables.input_table import check_cell

Action = Literal["accept", "reject", "set"]


@dataclass(frozen=True)
class ReviewGroup:
    """Identical repairs, or identical suggestions."""

    kind: str
    column: int
    old: str
    new: str
    rows: list[int]
    """The numbers of their versions."""
    confidence: float
    evidence: str
    whole: bool
    """It is a merge: a decision on it is one on the value, in later rows too."""

    @property
    def id(self) -> str:
        """The same whenever it is listed. The letter keeps spreadsheets from reading it as a number."""
        digest = hashlib.sha256(repr((self.kind, self.column, self.old, self.new)).encode()).hexdigest()
        return ("s" if self.whole else "g") + digest[:8]


@dataclass(frozen=True)
class Choice:
    row: int
    column: int
    action: Action
    value: str | None
    """What the cell is to hold; None for what came in."""


def queue(connection: sa.Connection, dataset: DatasetRecord) -> list[ReviewGroup]:
    """The undecided groups, those expected to hide the most wrong cells first."""
    found = sql(
        connection,
        """SELECT kind, col, old, new, rows, confidence, evidence, whole FROM ihc.review_groups(:dataset)
           ORDER BY doubt DESC, rows[1], col""",
        dataset=dataset.id,
    )
    return [ReviewGroup(*group) for group in found]


def choices(group: ReviewGroup, action: Action, value: str | None = None) -> list[Choice | ValueMapping]:
    chosen = {"accept": group.new, "reject": None, "set": value}[action]
    if group.whole:
        return [ValueMapping(group.column, group.old, group.old if chosen is None else chosen)]
    return [Choice(row, group.column, action, chosen) for row in group.rows]


def choices_for_spelling(
    connection: sa.Connection,
    dataset: DatasetRecord,
    column: int,
    text: str,
    action: Action,
    value: str | None,
) -> list[Choice | ValueMapping]:
    """For one variant, or for a form with all its variants."""
    known = [variant for variant in spellings.variants(connection, dataset) if variant.column == column]
    proposed = {v.value: v.suggestion if v.form is None else v.form for v in known}
    named = [text] if proposed.get(text) is not None else [v.value for v in known if v.form == text] + [text]
    if action != "set" and all(proposed.get(each) is None for each in named):
        raise InputError(
            f"In {dataset.columns[column]}, {text!r} is in no merge to {action}. See `ihc spellings"
            f" {dataset.name}`."
        )
    means = {each: {"accept": proposed.get(each), "reject": None, "set": value}[action] for each in named}
    return [ValueMapping(column, each, each if form is None else form) for each, form in means.items()]


def choice_for_word(column: int, word: str, means: str) -> ValueMapping:
    if not is_one_word(word):
        raise InputError(f"{word!r} is not one word. For a whole value, use --spelling.")
    return ValueMapping(column, word, means, word=True)


def choice_for_cell(
    connection: sa.Connection,
    dataset: DatasetRecord,
    row: int,
    column: int,
    action: Action,
    value: str | None,
) -> Choice | ValueMapping:
    """Accepting or rejecting a cell that is only respelled is a decision on its value."""
    old = results.observed_row(connection, dataset, row)[column]
    ids = {"dataset": dataset.id, "row": row, "column": column, "value": old}
    own = """SELECT coalesce(value, suggestion) IS NOT NULL OR kind = 'decision' FROM ihc.ledger
             WHERE (dataset, row, col) = (:dataset, :row, :column) ORDER BY batch DESC, turn DESC LIMIT 1"""
    merged = (
        "SELECT coalesce(form, suggestion) FROM ihc.forms(:dataset, NULL) WHERE (col, value) ="
        " (:column, :value)"
    )
    form = sql(connection, merged, **ids).scalar()
    if action != "set" and form is not None and not sql(connection, own, **ids).scalar():
        return ValueMapping(column, old, form if action == "accept" else old)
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
            f"That cell of {dataset.columns[column]!r} has no repair or suggestion to {action}."
            " Use `ihc review set` to give it a value."
        )
    return Choice(row, column, action, {"accept": proposed, "reject": None, "set": value}[action])


def unsaid(
    connection: sa.Connection, dataset: DatasetRecord, meanings: Sequence[ValueMapping]
) -> list[ValueMapping]:
    """Those that the dataset's aliases and decisions do not say already."""
    said = {
        (find_column(dataset.columns, c, "aliases"), value): means
        for c, value, means in dataset.settings.aliases
    }
    query = """
        SELECT col, value, means FROM ihc.meanings WHERE dataset = :dataset AND NOT word ORDER BY batch, turn
    """
    said |= {(column, value): means for column, value, means in sql(connection, query, dataset=dataset.id)}
    return [
        each
        for each in meanings
        if said.get(each[:2]) != each.means and each.column not in dataset.key_columns
    ]


def record(
    connection: sa.Connection, dataset: DatasetRecord, chosen: Sequence[Choice | ValueMapping]
) -> None:
    """Append one round of decisions after the latest batch that has begun. Needs the cleaning lock."""
    by_cell = {(each.row, each.column): each for each in chosen if isinstance(each, Choice)}.values()
    by_value = {(*each[:2], each.word): each for each in chosen if isinstance(each, ValueMapping)}.values()
    for choice in by_cell:
        check_cell(f"the value for row {choice.row}", choice.value or "")
    for meaning in by_value:
        check_cell("the value", meaning.value + meaning.means)
        if meaning.column in dataset.key_columns:
            raise InputError(
                f"{dataset.columns[meaning.column]} is the key column, whose values never change."
            )
    batch = ledger.progress(connection, dataset).position.batch
    ids = {"dataset": dataset.id, "batch": batch, "turn": next_turn(connection, dataset, batch)}
    versions = np.array([choice.row for choice in by_cell], np.int64)
    if np.isin(versions, removals.of_batches(connection, dataset, batch, batch).rows).any():
        raise InputError(f"Batch {batch}, which is not finished, replaces that row. Decide once it is.")
    cells = rows.take(connection, dataset, versions)
    if by_value:
        statement = sa.text(
            "INSERT INTO ihc.meanings VALUES (:dataset, :batch, :turn, :column, :value, :means, now(), :word)"
        )
        connection.execute(statement, [ids | meaning._asdict() for meaning in by_value])
    sql(
        connection,
        """INSERT INTO ihc.decisions
           SELECT :dataset, :batch, :turn, row, col, action, nullif(value, old), now(), old
           FROM unnest(CAST(:rows AS bigint[]), CAST(:columns AS int[]), CAST(:actions AS text[]),
                       CAST(:values AS text[]), CAST(:olds AS text[]))
                       AS chosen (row, col, action, value, old)""",
        olds=[cells.column(choice.column)[place].as_py() for place, choice in enumerate(by_cell)],
        **ids,
        rows=[choice.row for choice in by_cell],
        columns=[choice.column for choice in by_cell],
        actions=[choice.action for choice in by_cell],
        values=[choice.value for choice in by_cell],
    )
