"""The store's other half: what the engine derived. It is stamped, and any of it may be dropped."""

from typing import Any

import sqlalchemy as sa

from ihc_dagster.engine import codec
from ihc_dagster.engine.loop import CHANGES
from ihc_dagster.store.database import checksum, driver_cursor, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.ledger import LAST_STEP, Position

ENGINE = codec.ENGINE
REBUILDING = (
    "The models and counts were kept by another version, so they are rebuilt from the"
    " stored rows, repairs and"
    " decisions. Earlier batches stay as they were exported; the next one trains every column."
)
DAMAGED = "The cached outputs were damaged, so the models and counts are rebuilt from the stored rows."
_OWN = "(dataset, generation, engine) = (:dataset, :generation, :engine)"


def put(connection: sa.Connection, dataset: DatasetRecord, position: Position, output: Any) -> None:
    content = codec.encode(output)
    driver_cursor(connection).execute(
        "INSERT INTO ihc.outputs VALUES (%s, %s, %s, %s, %s, %s, %b, %b)",
        (*dataset.ids.values(), *position, ENGINE, content, checksum(content)),
    )


def get(connection: sa.Connection, dataset: DatasetRecord, position: Position) -> Any:
    """A stage's output, or None if it is not here or is damaged."""
    query = f"""SELECT content FROM ihc.outputs WHERE {_OWN} AND (batch, turn, step) = (:batch, :turn, :step)
                AND checksum = sha256(content)"""
    content = sql(connection, query, **dataset.ids, engine=ENGINE, **position._asdict()).scalar()
    return None if content is None else codec.decode(content)


def last_gap(
    connection: sa.Connection, dataset: DatasetRecord, after: Position, until: Position
) -> Position | None:
    """The end of the last batch or turn in this range whose changes to the state are not all here."""
    found = sql(
        connection,
        f"""SELECT batch, turn FROM ihc.stages
            WHERE (dataset, generation) = (:dataset, :generation) AND stage = ANY(:stages)
              AND (batch, turn) > (:batch, :turn) AND (batch, turn, step) <= (:to_batch, :to_turn, :to_step)
              AND NOT EXISTS (SELECT FROM ihc.outputs WHERE {_OWN}
                              AND (batch, turn, step) = (stages.batch, stages.turn, stages.step))
            ORDER BY batch DESC, turn DESC LIMIT 1""",
        **dataset.ids,
        engine=ENGINE,
        stages=list(CHANGES),
        batch=after.batch,
        turn=after.turn,
        **{f"to_{name}": number for name, number in until._asdict().items()},
    ).first()
    return found and Position(found.batch, found.turn, LAST_STEP)


def is_damaged(connection: sa.Connection, dataset: DatasetRecord, after: Position, until: Position) -> bool:
    """Tell whether any output in this range differs from what was stored."""
    query = f"""SELECT EXISTS (SELECT FROM ihc.outputs WHERE {_OWN} AND checksum <> sha256(content)
                AND (batch, turn, step) > (:batch, :turn, :step)
                AND (batch, turn, step) <= (:to_batch, :to_turn, :to_step))"""
    bounds = after._asdict() | {f"to_{name}": number for name, number in until._asdict().items()}
    return bool(sql(connection, query, **dataset.ids, engine=ENGINE, **bounds).scalar())


def drop_all(connection: sa.Connection, dataset: DatasetRecord) -> None:
    sql(connection, f"DELETE FROM ihc.outputs WHERE {_OWN}", **dataset.ids, engine=ENGINE)


def is_foreign(connection: sa.Connection, dataset: DatasetRecord) -> bool:
    """Whether the dataset has been cleaned, and nothing in its cache is this engine's."""
    query = f"""SELECT EXISTS (SELECT FROM ihc.stages WHERE (dataset, generation) = (:dataset, :generation))
                   AND NOT EXISTS (SELECT FROM ihc.outputs WHERE {_OWN})"""
    return bool(sql(connection, query, **dataset.ids, engine=ENGINE).scalar())


def drop_foreign(connection: sa.Connection, dataset: DatasetRecord) -> None:
    statement = "DELETE FROM ihc.outputs WHERE dataset = :dataset AND engine <> :engine"
    sql(connection, statement, dataset=dataset.id, engine=ENGINE)
