"""The table `meanings`: the ledger of people's decisions that a value, or a word, means another.

Such a value mapping holds for every row of its column, also for later ones. It belongs to no generation, and
shares its turns with the table `decisions`. An entry whose `means` is NULL leaves its value undecided again.
"""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.store.postgres.statements import sql, sql_many
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.rounds import Signature
from ihc_dagster.store.records.stages import Position


class MeaningRecord(NamedTuple):
    """A row of the table, without its dataset. If `word` is true, `value` is a word within values."""

    batch: int
    turn: int
    col: int
    value: str
    means: str | None
    decided_at: dt.datetime
    word: bool
    round: int
    reviewer: str | None
    undoes: int | None


def in_turn(connection: sa.Connection, dataset: DatasetRecord, turn: Position) -> list[ValueMapping]:
    """Return the mappings of one round of decisions."""
    query = """SELECT col, value, means, word FROM ihc.meanings
               WHERE (dataset, batch, turn) = (:dataset, :batch, :turn) ORDER BY col, value"""
    return [ValueMapping(*row) for row in sql(connection, query, dataset=dataset.id, **turn._asdict())]


def latest(connection: sa.Connection, dataset: DatasetRecord, until: Position) -> list[ValueMapping]:
    """Return the latest mapping of each value and word up to a turn. A word's case does not matter."""
    subject = "col, word, CASE WHEN word THEN lower(value) ELSE value END"
    query = f"""SELECT DISTINCT ON ({subject}) col, value, means, word FROM ihc.meanings
                WHERE dataset = :dataset AND (batch, turn) <= (:batch, :turn)
                ORDER BY {subject}, batch DESC, turn DESC"""
    return [ValueMapping(*row) for row in sql(connection, query, dataset=dataset.id, **until._asdict())]


def of_whole_values(connection: sa.Connection, dataset: DatasetRecord) -> dict[tuple[int, str], str | None]:
    """Return what each decided value means now, by its column and its text."""
    query = """SELECT col, value, means FROM ihc.meanings WHERE dataset = :dataset AND NOT word
               ORDER BY batch, turn"""
    return {(column, value): means for column, value, means in sql(connection, query, dataset=dataset.id)}


def decided_words(connection: sa.Connection, dataset: DatasetRecord) -> list[str]:
    """Return the words that have a mapping in any column."""
    query = "SELECT DISTINCT value FROM ihc.meanings WHERE dataset = :dataset AND word"
    return list(sql(connection, query, dataset=dataset.id).scalars())


def made_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> list[MeaningRecord]:
    """Return the mappings that were made after this batch or a later one."""
    query = f"""SELECT {", ".join(MeaningRecord._fields)} FROM ihc.meanings
                WHERE dataset = :dataset AND batch >= :batch AND turn > 0"""
    return [MeaningRecord(*row) for row in sql(connection, query, dataset=dataset.id, batch=batch)]


def in_columns_of_round(
    connection: sa.Connection, dataset: DatasetRecord, number: int
) -> list[MeaningRecord]:
    """Return every mapping in the columns that this round has mappings in, the oldest first."""
    query = f"""SELECT {", ".join(MeaningRecord._fields)} FROM ihc.meanings
                WHERE dataset = :dataset
                  AND col IN (SELECT col FROM ihc.meanings WHERE (dataset, round) = (:dataset, :round))
                ORDER BY batch, turn"""
    return [MeaningRecord(*row) for row in sql(connection, query, dataset=dataset.id, round=number)]


def after_round(connection: sa.Connection, dataset: DatasetRecord, number: int) -> list[ValueMapping]:
    """Return the mappings of the rounds after this one."""
    query = "SELECT col, value, means, word FROM ihc.meanings WHERE dataset = :dataset AND round > :round"
    return [ValueMapping(*row) for row in sql(connection, query, dataset=dataset.id, round=number)]


def add_round(
    connection: sa.Connection,
    dataset: DatasetRecord,
    turn: Position,
    signature: Signature,
    mappings: Iterable[ValueMapping],
) -> None:
    """Append the mappings of one round of decisions."""
    statement = """INSERT INTO ihc.meanings
                   VALUES (:dataset, :batch, :turn, :column, :value, :means, now(), :word, :round, :reviewer,
                           :undoes)"""
    shared = {"dataset": dataset.id, "batch": turn.batch, "turn": turn.turn, **signature._asdict()}
    sql_many(connection, statement, [shared | mapping._asdict() for mapping in mappings])


def restore(connection: sa.Connection, dataset: DatasetRecord, meaning: MeaningRecord) -> None:
    """Store a mapping again after a rewrite, with the time at which it was first made."""
    statement = """INSERT INTO ihc.meanings
                   VALUES (:dataset, :batch, :turn, :col, :value, :means, :decided_at, :word,
                           :round, :reviewer, :undoes)"""
    sql(connection, statement, dataset=dataset.id, **meaning._asdict())


def delete_values(connection: sa.Connection, dataset: DatasetRecord, values: list[str]) -> None:
    """Delete every mapping of one of these texts, and every mapping to one of them that no longer holds."""
    statement = """DELETE FROM ihc.meanings AS old
                   WHERE dataset = :dataset
                     AND (value = ANY(:values) OR means = ANY(:values) AND EXISTS (
                       SELECT FROM ihc.meanings
                       WHERE (dataset, col, value, word) = (old.dataset, old.col, old.value, old.word)
                         AND (batch, turn) > (old.batch, old.turn)))"""
    sql(connection, statement, dataset=dataset.id, values=values)


def delete_words(connection: sa.Connection, dataset: DatasetRecord, words: list[str]) -> None:
    """Delete every mapping of one of these words."""
    statement = "DELETE FROM ihc.meanings WHERE dataset = :dataset AND word AND value = ANY(:words)"
    sql(connection, statement, dataset=dataset.id, words=words)


def delete_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Delete the mappings of this batch and all later ones."""
    statement = "DELETE FROM ihc.meanings WHERE dataset = :dataset AND batch >= :batch"
    sql(connection, statement, dataset=dataset.id, batch=batch)
