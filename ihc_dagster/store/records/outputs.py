"""The table `outputs`: a cache of what each stage computed. Any of it may be dropped.

Each output has a checksum, and the stamp of the engine that made it. One with another stamp is foreign, and
counts as missing. This module imports the whole engine, so commands that only read import it late.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import sqlalchemy as sa

from ihc_dagster.engine import codec
from ihc_dagster.engine.loop import CHANGES
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.store.postgres.statements import checksum, driver_cursor, sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.stages import Position

ENGINE = codec.ENGINE
"""The stamp of this version of the engine."""
_OF_THIS_ENGINE = "(dataset, generation, engine) = (:dataset, :generation, :engine)"


def add(connection: sa.Connection, dataset: DatasetRecord, position: Position, output: Any) -> None:
    """Cache a stage's output. The stage must be in the ledger."""
    content = codec.encode(output)
    driver_cursor(connection).execute(
        "INSERT INTO ihc.outputs VALUES (%s, %s, %s, %s, %s, %s, %b, %b)",
        (dataset.id, dataset.generation, *position, ENGINE, content, checksum(content)),
    )


def find(connection: sa.Connection, dataset: DatasetRecord, position: Position) -> Any:
    """Return a stage's output, or None if it is missing or damaged."""
    query = f"""SELECT content FROM ihc.outputs
                WHERE {_OF_THIS_ENGINE} AND (batch, turn, step) = (:batch, :turn, :step)
                  AND checksum = sha256(content)"""
    content = sql(connection, query, **dataset.ids, engine=ENGINE, **position._asdict()).scalar()
    return None if content is None else codec.decode(content)


def state_changes(
    connection: sa.Connection, dataset: DatasetRecord, after: Position, until: Position
) -> Iterator[tuple[str, Any]]:
    """Yield the name and the output of each stage in this range that changes the engine's state, in order.

    Nothing is checked here, so ask `last_gap` and `is_damaged` first.
    """
    steps = [STAGES.index(stage) for stage in CHANGES]
    stored = driver_cursor(connection).stream(
        """SELECT step, content FROM ihc.outputs
           WHERE dataset = %s AND generation = %s AND step = ANY(%s)
             AND (batch, turn, step) > (%s, %s, %s) AND (batch, turn, step) <= (%s, %s, %s)
           ORDER BY batch, turn, step""",
        (dataset.id, dataset.generation, steps, *after, *until),
    )
    for step, content in stored:
        yield STAGES[step], codec.decode(content)


def _range_parameters(dataset: DatasetRecord, after: Position, until: Position) -> dict[str, Any]:
    upper_bound = {"to_batch": until.batch, "to_turn": until.turn, "to_step": until.step}
    return {**dataset.ids, "engine": ENGINE, **after._asdict(), **upper_bound}


def last_gap(
    connection: sa.Connection, dataset: DatasetRecord, after: Position, until: Position
) -> Position | None:
    """Return the end of the last turn in this range whose changes to the state are not all cached."""
    query = f"""SELECT batch, turn FROM ihc.stages
                WHERE (dataset, generation) = (:dataset, :generation) AND stage = ANY(:stages)
                  AND (batch, turn) > (:batch, :turn)
                  AND (batch, turn, step) <= (:to_batch, :to_turn, :to_step)
                  AND NOT EXISTS (SELECT FROM ihc.outputs WHERE {_OF_THIS_ENGINE}
                                  AND (batch, turn, step) = (stages.batch, stages.turn, stages.step))
                ORDER BY batch DESC, turn DESC LIMIT 1"""
    gap = sql(connection, query, **_range_parameters(dataset, after, until), stages=list(CHANGES)).first()
    return Position(gap.batch, gap.turn) if gap else None


def is_damaged(connection: sa.Connection, dataset: DatasetRecord, after: Position, until: Position) -> bool:
    """Tell whether any output in this range differs from what was stored."""
    query = f"""SELECT EXISTS (SELECT FROM ihc.outputs WHERE {_OF_THIS_ENGINE} AND checksum <> sha256(content)
                               AND (batch, turn, step) > (:batch, :turn, :step)
                               AND (batch, turn, step) <= (:to_batch, :to_turn, :to_step))"""
    return bool(sql(connection, query, **_range_parameters(dataset, after, until)).scalar())


def is_foreign(connection: sa.Connection, dataset: DatasetRecord) -> bool:
    """Tell whether the dataset has been cleaned, and yet has no output of this engine."""
    query = f"""SELECT EXISTS (SELECT FROM ihc.stages WHERE (dataset, generation) = (:dataset, :generation))
                   AND NOT EXISTS (SELECT FROM ihc.outputs WHERE {_OF_THIS_ENGINE})"""
    return bool(sql(connection, query, **dataset.ids, engine=ENGINE).scalar())


def delete_all(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Delete all that this engine has cached for the generation."""
    sql(connection, f"DELETE FROM ihc.outputs WHERE {_OF_THIS_ENGINE}", **dataset.ids, engine=ENGINE)


def delete_foreign(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Delete all that other engines have cached for the dataset."""
    statement = "DELETE FROM ihc.outputs WHERE dataset = :dataset AND engine <> :engine"
    sql(connection, statement, dataset=dataset.id, engine=ENGINE)


def delete_stages(
    connection: sa.Connection, dataset: DatasetRecord, turn: Position, stages: Iterable[str]
) -> None:
    """Delete the outputs of these stages in one turn."""
    statement = """DELETE FROM ihc.outputs
                   WHERE (dataset, generation, batch, turn) = (:dataset, :generation, :batch, :turn)
                     AND step = ANY(:steps)"""
    steps = [STAGES.index(stage) for stage in stages]
    sql(connection, statement, **dataset.ids, batch=turn.batch, turn=turn.turn, steps=steps)


def copy_from_generation(connection: sa.Connection, dataset: DatasetRecord, old_generation: int) -> None:
    """Give a new generation the old one's outputs before its `from_batch`. Copy the stages first."""
    statement = """INSERT INTO ihc.outputs
                   SELECT dataset, :generation, batch, turn, step, engine, content, checksum
                   FROM ihc.outputs WHERE dataset = :dataset AND generation = :old AND batch < :from_batch"""
    sql(connection, statement, **dataset.ids, old=old_generation, from_batch=dataset.from_batch)
