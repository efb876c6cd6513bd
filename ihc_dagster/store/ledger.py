"""Reading the batch ledger: how far a dataset has come."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import sqlalchemy as sa

from ihc_dagster.engine.stages import STAGES
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord

LAST_STEP = len(STAGES) - 1


class Position(NamedTuple):
    """A stage of a batch (turn 0), or of a round of decisions after it. Positions sort as they run."""

    batch: int = 0
    turn: int = 0
    step: int = LAST_STEP

    @property
    def stage(self) -> str:
        return STAGES[self.step]


@dataclass(frozen=True)
class Progress:
    batches: int
    position: Position

    @property
    def finished(self) -> int:
        """The last batch that has been through every stage."""
        return self.position.batch - (self.position.turn == 0 and self.position.step < LAST_STEP)


def progress(connection: sa.Connection, dataset: DatasetRecord) -> Progress:
    last = sql(
        connection,
        """SELECT batch, turn, step FROM ihc.stages WHERE dataset = :dataset AND generation = :generation
           ORDER BY batch DESC, turn DESC, step DESC LIMIT 1""",
        **dataset.ids,
    ).first()
    batches = sql(
        connection, "SELECT coalesce(max(batch), 0) FROM ihc.batches WHERE dataset = :dataset", **dataset.ids
    )
    return Progress(batches.scalar_one(), Position(*last or ()))


def last_turn(connection: sa.Connection, dataset: DatasetRecord, batch: int = 1 << 30) -> Position:
    """The end of the last batch or round of decisions that is finished, up to this batch."""
    query = """SELECT batch, turn FROM ihc.stages
               WHERE (dataset, generation, step) = (:dataset, :generation, :last)
               AND batch <= :batch ORDER BY batch DESC, turn DESC LIMIT 1"""
    return Position(*sql(connection, query, **dataset.ids, last=LAST_STEP, batch=batch).first() or ())


def version(connection: sa.Connection, dataset: DatasetRecord) -> str:
    """Changes whenever the cleaned table may have: also with a column's name, and after a restore."""
    last = last_turn(connection, dataset)
    query = """SELECT extract(epoch FROM finished_at)::text FROM ihc.stages
               WHERE (dataset, generation, batch, turn, step)
                   = (:dataset, :generation, :batch, :turn, :step)"""
    finished = sql(connection, query, **dataset.ids, **last._asdict()).scalar()
    digest = hashlib.sha256(repr((finished, dataset.header)).encode()).hexdigest()[:6]
    return f"{dataset.id}.{dataset.generation}.{dataset.revision}-{last.batch}.{last.turn}-{digest}"


def summary(connection: sa.Connection, dataset: DatasetRecord, batch: int, stage: str) -> dict[str, Any]:
    """What a finished stage reported."""
    found = sql(
        connection,
        """SELECT summary, seconds FROM ihc.stages
           WHERE (dataset, generation, batch, turn, step) = (:dataset, :generation, :batch, 0, :step)""",
        **dataset.ids,
        batch=batch,
        step=STAGES.index(stage),
    ).one()
    return {**found.summary, "seconds": found.seconds}


def latest_summary(connection: sa.Connection, dataset: DatasetRecord, stage: str) -> dict[str, Any]:
    """What the stage reported in the last batch or round of decisions that is finished."""
    found = sql(
        connection,
        """SELECT summary FROM ihc.stages WHERE (dataset, generation, stage) = (:dataset, :generation, :stage)
             AND (batch, turn) = (SELECT batch, turn FROM ihc.stages
                                  WHERE (dataset, generation, step) = (:dataset, :generation, :last)
                                  ORDER BY batch DESC, turn DESC LIMIT 1)""",
        **dataset.ids,
        stage=stage,
        last=LAST_STEP,
    )
    return found.scalar() or {}


def summaries(
    connection: sa.Connection, dataset: DatasetRecord, stage: str, first: int = 1
) -> dict[int, dict[str, Any]]:
    """What one stage reported, by batch."""
    found = sql(
        connection,
        """SELECT batch, summary FROM ihc.stages
           WHERE (dataset, generation, turn, stage) = (:dataset, :generation, 0, :stage) AND batch >= :first
           ORDER BY batch""",
        first=first,
        **dataset.ids,
        stage=stage,
    )
    return {row.batch: row.summary for row in found}
