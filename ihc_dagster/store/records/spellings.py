"""The tables `spellings` and `spelled`: the ledger of values, and the versions that have those values.

An entry of `spellings` says what holds for one value of a column in every row, such as the form that is
written for it. The latest entry counts. The SQL function `forms` gives those, and `variants` adds their rows.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from ihc_dagster.engine.explanation import FormEvent
from ihc_dagster.engine.records import Spelling, Variant
from ihc_dagster.store.postgres.statements import driver_cursor, sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.stages import Position

_ENTRY = "value, form, kind, reason, confidence, suggestion, suggestion_reason, suggestion_confidence"
"""The fields of a `Spelling`."""


class ValueRows(NamedTuple):
    """Versions that came with a given value in a given column."""

    column: int
    value: str
    versions: list[int]


class RespelledValue(NamedTuple):
    """A value for which another form is written."""

    column: int
    value: str
    form: str
    confidence: float
    batch: int
    reason: str
    kind: str


def add_entries(
    connection: sa.Connection, dataset: DatasetRecord, turn: Position, entries: Mapping[int, list[Spelling]]
) -> None:
    """Append a turn's entries, which are given by column."""
    if not entries:
        return
    with driver_cursor(connection).copy("COPY ihc.spellings FROM STDIN") as copy:
        for column, column_entries in entries.items():
            prefix = (dataset.id, dataset.generation, column, turn.batch, turn.turn)
            for entry in column_entries:
                fields = (
                    entry.value,
                    entry.form,
                    entry.suggestion,
                    entry.kind,
                    entry.reason,
                    entry.confidence,
                    entry.suggestion_reason,
                    entry.suggestion_confidence,
                )
                copy.write_row(prefix + fields)


def add_value_rows(
    connection: sa.Connection, dataset: DatasetRecord, batch: int, value_rows: Sequence[ValueRows]
) -> None:
    """Record which versions have the values that are in the ledger, so that SQL need not scan the blocks."""
    if not value_rows:
        return
    with driver_cursor(connection).copy("COPY ihc.spelled FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "int4", "int4", "int4", "text", "int8[]"])
        for column, value, versions in value_rows:
            copy.write_row((dataset.id, dataset.generation, column, batch, value, versions))


def variants(connection: sa.Connection, dataset: DatasetRecord) -> list[Variant]:
    """Return each value that is respelled, has a suggestion, is a placeholder or was kept apart by a person.

    Within a column the largest clusters come first, and within a cluster the commonest values.
    """
    query = """SELECT col, value, form, suggestion, kind, reason, confidence, cardinality(rows)
               FROM ihc.variants(:dataset)
               ORDER BY col, sum(cardinality(rows)) OVER (PARTITION BY col, form) DESC, form COLLATE "C",
                        cardinality(rows) DESC, value COLLATE "C" """
    return [Variant(*row) for row in sql(connection, query, dataset=dataset.id)]


def respelled_values(
    connection: sa.Connection, dataset: DatasetRecord, as_of: int | None, among: list[str] | None
) -> list[RespelledValue]:
    """Return the values that have another form, now or after the batch `as_of`: all, or `among` these."""
    query = """SELECT col, value, form, confidence, batch, reason, kind FROM ihc.forms(:dataset, :as_of)
               WHERE form IS NOT NULL"""
    if among is not None:
        query += " AND value = ANY(CAST(:among AS text[]))"
    rows = sql(connection, query, dataset=dataset.id, as_of=as_of, among=among)
    return [RespelledValue(*row) for row in rows]


def proposed_form(connection: sa.Connection, dataset: DatasetRecord, column: int, value: str) -> str | None:
    """Return the form that is written for a value, or else the one that is suggested."""
    query = """SELECT coalesce(form, suggestion) FROM ihc.forms(:dataset, NULL)
               WHERE (col, value) = (:column, :value)"""
    form: str | None = sql(connection, query, dataset=dataset.id, column=column, value=value).scalar()
    return form


def latest_entries(
    connection: sa.Connection, dataset: DatasetRecord, until: Position
) -> list[tuple[int, Spelling]]:
    """Return the latest entry on each value up to a turn, with its column."""
    query = f"""SELECT DISTINCT ON (col, value) col, {_ENTRY}
               FROM ihc.spellings
               WHERE dataset = :dataset AND (batch, turn) <= (:batch, :turn) AND generation = :generation
               ORDER BY col, value, batch DESC, turn DESC"""
    entries = sql(connection, query, **dataset.ids, **until._asdict())
    return [(column, Spelling(*fields)) for column, *fields in entries]


def entries_about(
    connection: sa.Connection, dataset: DatasetRecord, column: int, texts: list[str]
) -> list[Spelling]:
    """Return the latest entries on these values of a column, and on the values that are written as them."""
    query = f"""SELECT {_ENTRY} FROM ihc.forms(:dataset, NULL)
               WHERE col = :column AND (value = ANY(:texts) OR form = ANY(:texts))"""
    return [Spelling(*row) for row in sql(connection, query, dataset=dataset.id, column=column, texts=texts)]


def entries_after(
    connection: sa.Connection, dataset: DatasetRecord, column: int, turn: Position
) -> list[Spelling]:
    """Return what the turns after this one have said about a column's values."""
    query = f"""SELECT {_ENTRY} FROM ihc.spellings
               WHERE (dataset, generation, col) = (:dataset, :generation, :column)
                 AND (batch, turn) > (:batch, :turn)"""
    return [Spelling(*row) for row in sql(connection, query, **dataset.ids, column=column, **turn._asdict())]


def history_of_cell(
    connection: sa.Connection, dataset: DatasetRecord, version: int, column: int, value: str
) -> list[FormEvent]:
    """Return the entries on a cell's value, oldest first. None is dated before the cell's own batch."""
    query = """SELECT greatest(batch, (SELECT max(batch) FROM ihc.batches
                                       WHERE dataset = :dataset AND first_row <= :row)),
                      kind, form, suggestion, confidence, reason, reviewer, decided_at
               FROM ihc.spellings LEFT JOIN LATERAL (
                   -- The decision behind an entry is on its value, on its form, or on one of its words.
                   SELECT reviewer, decided_at FROM ihc.meanings
                   WHERE (dataset, col) = (:dataset, :column) AND spellings.kind = 'decision'
                     AND (batch, turn) <= (spellings.batch, spellings.turn)
                     AND (value = :value OR means = spellings.form
                          OR word AND strpos(lower(spellings.form), lower(means)) > 0)
                   ORDER BY (batch, turn) = (spellings.batch, spellings.turn) DESC, value = :value DESC,
                            round DESC
                   LIMIT 1) AS cause ON true
               WHERE (dataset, generation, col, value) = (:dataset, :generation, :column, :value)
               ORDER BY spellings.batch, turn"""
    events = sql(connection, query, **dataset.ids, row=version, column=column, value=value)
    return [FormEvent(*event) for event in events]


def cells_with_likely_merges(
    connection: sa.Connection,
    dataset: DatasetRecord,
    *,
    as_of: int | None,
    batch: int,
    version_count: int,
    min_confidence: float,
) -> Iterable[Any]:
    """Give the version, column, value and suggestion of the cells whose value has a suggested form.

    `batch` is `as_of` or else the last finished batch, and `version_count` is its end. A cell with a repair,
    a suggestion or a decision of its own is left out, since that comes before its value's form.
    """
    query = """SELECT DISTINCT row, col, value, suggestion
               FROM ihc.forms(:dataset, :as_of)
               JOIN ihc.spelled USING (dataset, generation, col, value), unnest(rows) AS row
               WHERE suggestion IS NOT NULL AND row < :versions
                 AND CASE WHEN form IS NULL THEN confidence ELSE suggestion_confidence END >= :bar
                 AND NOT EXISTS (SELECT FROM ihc.removals WHERE dataset = :dataset
                                 AND removals.row = row.row AND batch <= :batch)
                 AND NOT EXISTS (SELECT FROM (SELECT * FROM ihc.ledger
                                              WHERE dataset = :dataset AND batch <= :batch
                                                AND (ledger.row, col) = (row.row, spelled.col)
                                              ORDER BY batch DESC, turn DESC LIMIT 1) AS latest
                                 WHERE coalesce(latest.value, latest.suggestion) IS NOT NULL
                                    OR latest.kind = 'decision')
               ORDER BY 1, 2"""
    cells: Iterable[Any] = sql(
        connection,
        query,
        dataset=dataset.id,
        as_of=as_of,
        batch=batch,
        versions=version_count,
        bar=min_confidence,
    )
    return cells


def _delete(connection: sa.Connection, dataset: DatasetRecord, condition: str, **parameters: int) -> None:
    for table in ("ihc.spellings", "ihc.spelled"):
        statement = f"DELETE FROM {table} WHERE dataset = :dataset AND {condition}"
        sql(connection, statement, **dataset.ids, **parameters)


def delete_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Delete what this batch and all later ones wrote, in every generation."""
    _delete(connection, dataset, "batch >= :batch", batch=batch)


def delete_later_generations(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Delete what the generations after the record's wrote."""
    _delete(connection, dataset, "generation > :generation")


def copy_from_generation(connection: sa.Connection, dataset: DatasetRecord, old_generation: int) -> None:
    """Give a new generation what the old one wrote before its `from_batch`."""
    columns_by_table = {
        "ihc.spellings": "col, batch, turn, value, form, suggestion, kind, reason, confidence,"
        " suggestion_reason, suggestion_confidence",
        "ihc.spelled": "col, batch, value, rows",
    }
    for table, columns in columns_by_table.items():
        statement = f"""INSERT INTO {table} SELECT dataset, :generation, {columns} FROM {table}
                        WHERE dataset = :dataset AND generation = :old AND batch < :from_batch"""
        sql(connection, statement, **dataset.ids, old=old_generation, from_batch=dataset.from_batch)
