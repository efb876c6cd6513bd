"""The ledger of forms: which values were merged, and what people said of them."""

from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.engine.records import Respellings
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


def write(connection: sa.Connection, dataset: Dataset, position: Position, found: Respellings) -> None:
    if not found.changes:
        return
    with driver_cursor(connection).copy("COPY ihc.spellings FROM STDIN") as copy:
        for column, entries in found.changes.items():
            for e in entries:
                line = e.value, e.form, e.suggestion, e.kind, e.reason, e.confidence
                copy.write_row((*dataset.ids.values(), column, *position[:2], *line))


def variants(connection: sa.Connection, dataset: Dataset) -> list[Variant]:
    """Each value that is respelled, has a suggestion, is a placeholder or was kept apart by a person."""
    query = """SELECT col, value, form, suggestion, kind, reason, confidence, cardinality(rows)
               FROM ihc.variants(:dataset)
               ORDER BY col, sum(cardinality(rows)) OVER (PARTITION BY col, form) DESC,
                   form COLLATE "C", 8 DESC,
                        value COLLATE "C" """
    return [Variant(*found) for found in sql(connection, query, dataset=dataset.id)]
