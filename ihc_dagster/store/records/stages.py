"""The table `stages`, or the batch ledger: a row for each finished stage, with its summary.

The ledger says how far a dataset has been cleaned. A run does whatever stage comes after its last row.
"""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import sqlalchemy as sa

from ihc_dagster.engine.stages import STAGES
from ihc_dagster.store.postgres.statements import driver_cursor, sql
from ihc_dagster.store.records import batches
from ihc_dagster.store.records.datasets import DatasetRecord

LAST_STEP = len(STAGES) - 1
BEYOND_ANY_BATCH = 1 << 30
_AT_POSITION = "(dataset, generation, batch, turn, step) = (:dataset, :generation, :batch, :turn, :step)"


class Position(NamedTuple):
    """A stage in the ledger. Positions sort in the order in which they run, and the default is before all.

    Attributes:
        turn: 0 for the batch itself, and from 1 on for the rounds of decisions after it.
        step: The stage's index in `STAGES`.
    """

    batch: int = 0
    turn: int = 0
    step: int = LAST_STEP

    @property
    def stage(self) -> str:
        """The stage's name."""
        return STAGES[self.step]

    @property
    def ends_turn(self) -> bool:
        """Whether this is the last stage of its batch or round of decisions."""
        return self.step == LAST_STEP


@dataclass(frozen=True)
class Progress:
    """How many batches a dataset has, and the last stage that is finished."""

    batches: int
    position: Position

    @property
    def finished(self) -> int:
        """The last batch that has been through every stage."""
        is_midway = self.position.turn == 0 and not self.position.ends_turn
        return self.position.batch - 1 if is_midway else self.position.batch


# Positions.


def last_position(connection: sa.Connection, dataset: DatasetRecord) -> Position:
    """Return the last stage that is finished."""
    query = """SELECT batch, turn, step FROM ihc.stages WHERE dataset = :dataset AND generation = :generation
               ORDER BY batch DESC, turn DESC, step DESC LIMIT 1"""
    last = sql(connection, query, **dataset.ids).first()
    return Position(*last) if last else Position()


def last_begun(connection: sa.Connection, dataset: DatasetRecord) -> Position:
    """Return the end of the last turn that has begun, also in a replay that is still at work."""
    query = """SELECT batch, turn FROM ihc.generations, LATERAL (
                   SELECT batch, turn FROM ihc.stages
                   WHERE (dataset, generation) = (generations.dataset, generations.generation)
                   ORDER BY batch DESC, turn DESC LIMIT 1) AS last
               WHERE dataset = :dataset AND generation >= :generation
               ORDER BY batch DESC, turn DESC LIMIT 1"""
    return Position(*sql(connection, query, **dataset.ids).first() or ())


def progress(connection: sa.Connection, dataset: DatasetRecord) -> Progress:
    """Return how far the dataset has been cleaned."""
    position = last_position(connection, dataset)
    return Progress(batches.count(connection, dataset), position)


def last_finished_turn(
    connection: sa.Connection, dataset: DatasetRecord, batch: int = BEYOND_ANY_BATCH
) -> Position:
    """Return the end of the last finished batch or round of decisions, up to this batch."""
    query = """SELECT batch, turn FROM ihc.stages
               WHERE (dataset, generation, step) = (:dataset, :generation, :last) AND batch <= :batch
               ORDER BY batch DESC, turn DESC LIMIT 1"""
    last = sql(connection, query, **dataset.ids, last=LAST_STEP, batch=batch).first()
    return Position(last.batch, last.turn) if last else Position()


def table_version(connection: sa.Connection, dataset: DatasetRecord) -> str:
    """Return a text that changes whenever the cleaned table may have, also by a rename or a restore."""
    last = last_finished_turn(connection, dataset)
    query = f"SELECT extract(epoch FROM finished_at)::text FROM ihc.stages WHERE {_AT_POSITION}"
    finished_at = sql(connection, query, **dataset.ids, **last._asdict()).scalar()
    digest = hashlib.sha256(repr((finished_at, dataset.header)).encode()).hexdigest()[:6]
    return f"{dataset.id}.{dataset.generation}.{dataset.revision}-{last.batch}.{last.turn}-{digest}"


def timing_stamp(connection: sa.Connection, dataset: DatasetRecord, position: Position) -> str | None:
    """Return a stage's end time and duration as a text, which tells it from any other run of that stage."""
    query = f"SELECT extract(epoch FROM finished_at)::text || seconds FROM ihc.stages WHERE {_AT_POSITION}"
    stamp: str | None = sql(connection, query, **dataset.ids, **position._asdict()).scalar()
    return stamp


# Summaries, which `run/summaries.py` makes.


def summary(connection: sa.Connection, dataset: DatasetRecord, batch: int, stage: str) -> dict[str, Any]:
    """Return what a finished stage of a batch reported, with the seconds that it took."""
    query = f"SELECT summary, seconds FROM ihc.stages WHERE {_AT_POSITION}"
    stored = sql(connection, query, **dataset.ids, batch=batch, turn=0, step=STAGES.index(stage)).one()
    return {**stored.summary, "seconds": stored.seconds}


def latest_summary(connection: sa.Connection, dataset: DatasetRecord, stage: str) -> dict[str, Any]:
    """Return what a stage reported in the last finished batch or round of decisions, if there is one."""
    query = """SELECT summary FROM ihc.stages
               WHERE (dataset, generation, stage) = (:dataset, :generation, :stage)
                 AND (batch, turn) = (SELECT batch, turn FROM ihc.stages
                                      WHERE (dataset, generation, step) = (:dataset, :generation, :last)
                                      ORDER BY batch DESC, turn DESC LIMIT 1)"""
    return sql(connection, query, **dataset.ids, stage=stage, last=LAST_STEP).scalar() or {}


def summaries(
    connection: sa.Connection, dataset: DatasetRecord, stage: str, first: int = 1
) -> dict[int, dict[str, Any]]:
    """Return what one stage reported, for each batch from `first` on."""
    query = """SELECT batch, summary FROM ihc.stages
               WHERE (dataset, generation, turn, stage) = (:dataset, :generation, 0, :stage)
                 AND batch >= :first
               ORDER BY batch"""
    return dict(sql(connection, query, **dataset.ids, stage=stage, first=first).all())


def work_totals(connection: sa.Connection, dataset: DatasetRecord) -> dict[str, Any]:
    """Sum the flagged cells, the trainings and the seconds over all stages."""
    query = """SELECT coalesce(sum((summary->>'flagged_cells')::int) FILTER (WHERE stage = 'repairs'), 0)
                          AS flagged,
                      coalesce(sum((summary->>'trainings')::int), 0) AS trainings,
                      count(*) FILTER (WHERE (summary->>'trainings')::int > 0) AS batches_trained,
                      coalesce(sum((summary->>'training_cells')::int) FILTER (WHERE stage = 'models'), 0)
                          AS training_cells,
                      coalesce(round(sum(seconds)::numeric, 3), 0)::float AS engine_seconds
               FROM ihc.stages WHERE (dataset, generation) = (:dataset, :generation)"""
    return dict(sql(connection, query, **dataset.ids).one()._asdict())


def count_encoded_rows(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    """Count the rows that the engine has reported taking in, up to this batch."""
    query = """SELECT coalesce(sum((summary->>'rows')::bigint), 0)::bigint FROM ihc.stages
               WHERE (dataset, generation, step) = (:dataset, :generation, 0) AND batch <= :batch"""
    return int(sql(connection, query, **dataset.ids, batch=batch).scalar_one())


def model_versions(connection: sa.Connection, dataset: DatasetRecord, until: Position) -> dict[str, int]:
    """Return each column's latest model version up to a turn, by the name that the column had then."""
    query = """SELECT key, max(value::int) FROM ihc.stages, json_each_text(summary->'trained')
               WHERE dataset = :dataset AND (batch, turn) <= (:batch, :turn) AND generation = :generation
                 AND stage = 'models'
               GROUP BY key"""
    return dict(sql(connection, query, **dataset.ids, **until._asdict()).all())


# Writing. Deleting a stage deletes its cached output too.


def add(
    connection: sa.Connection,
    dataset: DatasetRecord,
    position: Position,
    seconds: float,
    summary: dict[str, Any],
) -> None:
    """Record that a stage is finished."""
    driver_cursor(connection).execute(
        "INSERT INTO ihc.stages VALUES (%s, %s, %s, %s, %s, %s, %s, %s)",
        (dataset.id, dataset.generation, *position, position.stage, seconds, json.dumps(summary)),
    )


def delete_rest_of_turn(connection: sa.Connection, dataset: DatasetRecord, first: Position) -> None:
    """Delete this stage and the later ones of the same turn, so that they run again."""
    statement = """DELETE FROM ihc.stages
                   WHERE (dataset, generation, batch, turn) = (:dataset, :generation, :batch, :turn)
                     AND step >= :step"""
    sql(connection, statement, **dataset.ids, **first._asdict())


def delete_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Delete the stages of this batch and all later ones, in every generation."""
    statement = "DELETE FROM ihc.stages WHERE dataset = :dataset AND batch >= :batch"
    sql(connection, statement, dataset=dataset.id, batch=batch)


def delete_earlier_generations(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Delete the stages of the generations before the record's."""
    statement = "DELETE FROM ihc.stages WHERE dataset = :dataset AND generation < :generation"
    sql(connection, statement, **dataset.ids)


def copy_from_generation(connection: sa.Connection, dataset: DatasetRecord, old_generation: int) -> None:
    """Give a new generation the old one's stages before its `from_batch`."""
    statement = """INSERT INTO ihc.stages
                   SELECT dataset, :generation, batch, turn, step, stage, seconds, summary, finished_at
                   FROM ihc.stages WHERE dataset = :dataset AND generation = :old AND batch < :from_batch"""
    sql(connection, statement, **dataset.ids, old=old_generation, from_batch=dataset.from_batch)
