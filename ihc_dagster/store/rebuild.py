"""The engine's state from the record alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine.encoding import CellDecision, ValueMapping, encode_batch
from ihc_dagster.engine.rebuild import put_ledgers
from ihc_dagster.engine.records import Spelling, SpellingChanges
from ihc_dagster.engine.state import State
from ihc_dagster.store import removals, rows, sources
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.ledger import Position

_MEANT = "col, word, CASE WHEN word THEN lower(value) ELSE value END"
_UNTIL = "dataset = :dataset AND (batch, turn) <= (:batch, :turn)"


def rebuild(
    state: State,
    connection: sa.Connection,
    dataset: DatasetRecord,
    until: Position,
    spill: Callable[[], None],
) -> None:
    """Fill a new state. `spill` is called as it grows."""
    ids = {**dataset.ids, **until._asdict()}
    size = "SELECT first_row + rows FROM ihc.batches WHERE (dataset, batch) = (:dataset, :batch)"
    stop = sql(connection, size, **ids).scalar_one()
    taken = sources.with_rows(connection, dataset, 0, stop)
    width = max([dataset.width, *(source.width for source in taken)])
    state.widen(width)
    for piece in rows.pieces(connection, dataset, np.arange(stop)):
        absent = sources.absences(taken, len(state), len(state) + len(piece), width)
        state.arrive(encode_batch(state, piece.select(range(width)), absent))
        state.respell(SpellingChanges({}, {}, 0))
        spill()
    removed = removals.of_batches(connection, dataset, 1, until.batch).rows
    state.arrive(encode_batch(state, rows.empty(dataset).select(range(width)), removed=removed))

    def last(fields: str, table: str, of: str, more: str = "") -> list[Any]:
        order = f"{of}, batch DESC, turn DESC"
        return list(
            sql(
                connection,
                f"SELECT DISTINCT ON ({of}) {fields} FROM {table} WHERE {_UNTIL} {more} ORDER BY {order}",
                **ids,
            )
        )

    own = "AND generation = :generation"
    spellings = last(
        "col, value, form, kind, reason, confidence, suggestion", "ihc.spellings", "col, value", own
    )
    put_ledgers(
        state,
        [(column, Spelling(*entry)) for column, *entry in spellings],
        last("row, col, value, suggestion", "ihc.verdicts", "row, col", own),
        [CellDecision(*each) for each in last("row, col, coalesce(value, old)", "ihc.decisions", "row, col")],
        [ValueMapping(*each) for each in last("col, value, means, word", "ihc.meanings", _MEANT)],
    )
    trained = f"""SELECT key, max(value::int) FROM ihc.stages, json_each_text(summary->'trained')
                  WHERE {_UNTIL} {own} AND stage = 'models' GROUP BY key"""
    places = state.columns.former | {name: place for place, name in enumerate(state.columns)}
    for name, version in sql(connection, trained, **ids):
        if name in places:
            state.versions[places[name]] = max(state.versions[places[name]], version)
    state.batch = until.batch
