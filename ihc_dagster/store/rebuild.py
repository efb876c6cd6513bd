"""The engine's state from the record alone: every row, form, repair and decision, and no model."""

from typing import Any

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine.arrival import Decision, Meaning, encode_batch, encode_decisions
from ihc_dagster.engine.records import Cells, Repairs, Respellings, Spelling
from ihc_dagster.engine.state import State
from ihc_dagster.store import rows
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.ledger import Position

_UNTIL = "dataset = :dataset AND (batch, turn) <= (:batch, :turn)"


def rebuild(connection: sa.Connection, dataset: Dataset, until: Position) -> State:
    state, ids = State(dataset.columns, dataset.settings), {**dataset.ids, **until._asdict()}
    size = "SELECT first_row + rows FROM ihc.batches WHERE (dataset, batch) = (:dataset, :batch)"
    for piece in rows.pieces(connection, dataset, 0, sql(connection, size, **ids).scalar_one()):
        state.arrive(encode_batch(state, piece))
        state.respell(Respellings({}, {}, 0))

    def last(fields: str, table: str, of: str, more: str = "") -> list[Any]:
        query = (
            f"SELECT DISTINCT ON ({of}) {fields} FROM {table} WHERE {_UNTIL} {more} ORDER BY {of},"
            f" batch DESC, turn DESC"
        )
        return list(sql(connection, query, **ids))

    decided = last(
        "row, col, coalesce(value, cells[col + 1])",
        "ihc.decisions JOIN ihc.observed USING (dataset, row)",
        "row, col",
    )
    meant = last("col, value, means", "ihc.meanings", "col, value")
    state.arrive(
        encode_decisions(state, [Decision(*each) for each in decided], [Meaning(*each) for each in meant])
    )
    own, spellings = "AND generation = :generation", dict[int, list[Spelling]]()
    for column, *entry in last(
        "col, value, form, kind, reason, confidence, suggestion", "ihc.spellings", "col, value", own
    ):
        spellings.setdefault(column, []).append(Spelling(*entry))
    state.respell(Respellings(spellings, {}, 0))

    settled = {(row, column) for row, column, _ in decided}
    verdicts = [
        v
        for v in last("row, col, value, suggestion", "ihc.verdicts", "row, col", own)
        if v[:2] not in settled
    ]

    def cells(place: int, offset: int = 0) -> Cells:
        found = [
            (v[0], v[1], state.vocabularies[v[1]].intern(v[place]) + offset)
            for v in verdicts
            if v[place] is not None
        ]
        return Cells(*np.array(found, np.int64).reshape(-1, 3).T)

    flagged = Cells(*np.array([verdict[:2] for verdict in verdicts], np.int64).reshape(-1, 2).T)
    state.repair(Repairs(cells(2), cells(3, offset=1), flagged))
    trained = f"""SELECT key, max(value::int) FROM ihc.stages, json_each_text(summary->'trained')
                  WHERE {_UNTIL} {own} AND stage = 'models' GROUP BY key"""
    versions = dict(sql(connection, trained, **ids).all())
    state.versions, state.batch = [versions.get(name, 0) for name in dataset.columns], until.batch
    return state
