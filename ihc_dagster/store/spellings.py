"""The ledger of forms: which values were merged, and what people said of them."""

from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine.records import Respellings
from ihc_dagster.engine.state import State
from ihc_dagster.store.database import driver_cursor, sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.ledger import Position


class Variant(NamedTuple):
    column: int
    value: str
    form: str | None
    suggestion: str | None
    kind: str
    reason: str
    confidence: float
    cells: int


def write(
    connection: sa.Connection, dataset: Dataset, position: Position, state: State, found: Respellings
) -> None:
    if not found.changes:
        return
    with driver_cursor(connection).copy("COPY ihc.spellings FROM STDIN") as copy:
        for column, entries in found.changes.items():
            vocabulary, counts = state.vocabularies[column], state.typed_frequencies(column)
            earlier = counts - np.bincount(
                state.typed.cells[state.batch_start :, column], minlength=len(counts)
            )
            for e in entries:
                line = (
                    e.value,
                    e.form,
                    e.suggestion,
                    e.kind,
                    e.reason,
                    e.confidence,
                    bool(earlier[vocabulary.code(e.value) or 0]),
                )
                copy.write_row((*dataset.ids.values(), column, *position[:2], *line))


def variants(connection: sa.Connection, dataset: Dataset) -> list[Variant]:
    """Each value that is respelled, has a suggestion, is a placeholder or was kept apart by a person."""
    query = """SELECT col, value, form, suggestion, kind, reason, confidence, cardinality(rows)
               FROM ihc.variants(:dataset)
               ORDER BY col, sum(cardinality(rows)) OVER (PARTITION BY col, form) DESC,
                   form COLLATE "C", 8 DESC,
                        value COLLATE "C" """
    return [Variant(*found) for found in sql(connection, query, dataset=dataset.id)]
