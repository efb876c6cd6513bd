"""The ledger of forms: which values were merged, and what people said of them."""

from collections.abc import Iterator

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine.coded.arrays import union
from ihc_dagster.engine.records import SpellingChanges, Variant
from ihc_dagster.engine.state import State
from ihc_dagster.store.database import driver_cursor, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.ledger import Position


def write(
    connection: sa.Connection,
    dataset: DatasetRecord,
    position: Position,
    state: State,
    found: SpellingChanges,
) -> None:
    own = tuple(dataset.ids.values())
    if found.changes:
        with driver_cursor(connection).copy("COPY ihc.spellings FROM STDIN") as copy:
            for column, entries in found.changes.items():
                for e in entries:
                    copy.write_row(
                        (
                            *own,
                            column,
                            *position[:2],
                            e.value,
                            e.form,
                            e.suggestion,
                            e.kind,
                            e.reason,
                            e.confidence,
                        )
                    )
    if held := list(_holders(state, found)):
        with driver_cursor(connection).copy("COPY ihc.spelled FROM STDIN (FORMAT binary)") as copy:
            copy.set_types(["int4", "int4", "int4", "int4", "text", "int8[]"])
            for column, value, rows in held:
                copy.write_row((*own, column, position.batch, value, rows))


def _holders(state: State, found: SpellingChanges) -> Iterator[tuple[int, str, list[int]]]:
    """The batch's rows by each value that has an entry, and the earlier ones too where the entry is new."""
    for column, spelling in ((c, each) for c, each in enumerate(state.spellings) if each.entries):
        vocabulary, codes, start = state.vocabularies[column], state.raw.cells[:, column], state.batch_start
        rows = start + np.flatnonzero(np.isin(codes[start:], list(spelling.entries)))
        changed = [code for e in found.changes.get(column, ()) if (code := vocabulary.code(e.value))]
        if state.raw_frequencies(column)[changed].sum() > np.isin(codes[start:], changed).sum():
            rows = union(state.rows_holding(column, np.array(changed)), rows)
        rows = rows[np.argsort(codes[rows], kind="stable")]
        held, firsts = np.unique(codes[rows], return_index=True)
        for code, own in zip(held.tolist(), np.split(rows, firsts[1:]), strict=False):
            yield column, vocabulary.texts[code], own.tolist()


def variants(connection: sa.Connection, dataset: DatasetRecord) -> list[Variant]:
    """Each value that is respelled, has a suggestion, is a placeholder or was kept apart by a person."""
    query = """SELECT col, value, form, suggestion, kind, reason, confidence, cardinality(rows)
               FROM ihc.variants(:dataset)
               ORDER BY col, sum(cardinality(rows)) OVER (PARTITION BY col, form) DESC,
                   form COLLATE "C", 8 DESC,
                        value COLLATE "C" """
    return [Variant(*found) for found in sql(connection, query, dataset=dataset.id)]
