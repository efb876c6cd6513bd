"""The table `sources`: the deliveries that a dataset has stored. Lists are in the order that they apply."""

from collections.abc import Collection
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import sqlalchemy as sa

from ihc_dagster.changes.columns import TableSchema
from ihc_dagster.changes.order import NONE, RowRun
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord
from ihc_dagster.tables.remote import Location, location

_FIELDS = [field.name for field in fields(SourceRecord)]
_COLUMNS = ", ".join(_FIELDS)


def add(connection: sa.Connection, dataset: DatasetRecord, source: SourceRecord) -> None:
    """Store a source, whose number and first row are set."""
    parameters = ", ".join(f":{name}" for name in _FIELDS)
    statement = f"INSERT INTO ihc.sources (dataset, {_COLUMNS}) VALUES (:dataset, {parameters})"
    sql(connection, statement, dataset=dataset.id, **asdict(source))


def delete_from_number(connection: sa.Connection, dataset: DatasetRecord, first: int) -> None:
    """Delete the source of this number and all later ones."""
    statement = "DELETE FROM ihc.sources WHERE dataset = :dataset AND number >= :first"
    sql(connection, statement, dataset=dataset.id, first=first)


# Whole sources.


def _select(
    connection: sa.Connection, dataset: DatasetRecord, condition: str, /, **parameters: Any
) -> list[SourceRecord]:
    query = f"SELECT {_COLUMNS} FROM ihc.sources WHERE dataset = :dataset AND {condition} ORDER BY number"
    return [SourceRecord(*row) for row in sql(connection, query, dataset=dataset.id, **parameters)]


def list_all(connection: sa.Connection, dataset: DatasetRecord) -> list[SourceRecord]:
    """Return all the dataset's sources."""
    return _select(connection, dataset, "true")


def from_number(connection: sa.Connection, dataset: DatasetRecord, first: int) -> list[SourceRecord]:
    """Return the source of this number and all later ones."""
    return _select(connection, dataset, "number >= :first", first=first)


def with_rows(connection: sa.Connection, dataset: DatasetRecord, start: int, stop: int) -> list[SourceRecord]:
    """Return the sources that stored any of the versions from `start` up to `stop`."""
    overlaps = "first_row + rows > :start AND first_row < :stop AND rows > 0"
    return _select(connection, dataset, overlaps, start=start, stop=stop)


def with_removals_in(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> list[SourceRecord]:
    """Return the sources whose updates or deletions take effect in this batch."""
    removes = (
        "number IN (SELECT DISTINCT source FROM ihc.removals WHERE (dataset, batch) = (:dataset, :batch))"
    )
    return _select(connection, dataset, removes, batch=batch)


def with_digest(connection: sa.Connection, dataset: DatasetRecord, digest: str) -> list[SourceRecord]:
    """Return the sources that are stored under this digest."""
    return _select(connection, dataset, "digest = :digest", digest=digest)


def with_names(
    connection: sa.Connection, dataset: DatasetRecord, names: Collection[str]
) -> list[SourceRecord]:
    """Return the named sources that have one of these names."""
    return _select(connection, dataset, "named AND name = ANY(:names)", names=list(names))


def appended_from(connection: sa.Connection, dataset: DatasetRecord, path: str) -> list[SourceRecord]:
    """Return the sources that appended rows of the file at this path, even if those were erased since."""
    appended = "path = :path AND mode = 'append' AND (rows > 0 OR gaps <> '{}')"
    return _select(connection, dataset, appended, path=path)


def with_column_changes(connection: sa.Connection, dataset: DatasetRecord, first: int) -> list[SourceRecord]:
    """Return the sources from this number on that changed the dataset's columns."""
    return _select(connection, dataset, "number >= :first AND changes <> '{}'", first=first)


def with_unconfirmed_deletions(
    connection: sa.Connection, dataset: DatasetRecord, first: int, share: float
) -> list[SourceRecord]:
    """Return the sources from this number on that deleted more than this share of the table, unconfirmed."""
    deletes = "number >= :first AND NOT confirmed AND deleted > :share * rows_before"
    return _select(connection, dataset, deletes, first=first, share=share)


def compared_before(
    connection: sa.Connection, dataset: DatasetRecord, number: int, count: int
) -> list[SourceRecord]:
    """Return those of the `count` sources before this one that were compared with earlier rows."""
    compared = "number < :number AND number >= :number - :count AND holds IS NOT NULL AND first_row > 0"
    return _select(connection, dataset, compared, number=number, count=count)


# Single facts.


class Extent(NamedTuple):
    """How much a dataset has stored. The count of versions is also the number of the next one."""

    last_source: int
    version_count: int


def extent(connection: sa.Connection, dataset: DatasetRecord) -> Extent:
    """Return the last source's number and the number of stored versions. Both are 0 without a source."""
    query = """SELECT number, first_row + rows FROM ihc.sources WHERE dataset = :dataset
               ORDER BY number DESC LIMIT 1"""
    last = sql(connection, query, dataset=dataset.id).first()
    return Extent(*last) if last else Extent(0, 0)


def version_count(connection: sa.Connection, dataset: DatasetRecord) -> int:
    """Count the stored versions, including those that were removed or are in no batch yet."""
    return extent(connection, dataset).version_count


def any_keyed(connection: sa.Connection, dataset: DatasetRecord) -> bool:
    """Tell whether any source was matched with the table by key, which all modes but `append` do."""
    return bool(_select(connection, dataset, "mode <> 'append'"))


def any_compared(connection: sa.Connection, dataset: DatasetRecord) -> bool:
    """Tell whether any source may have replaced rows, either by key or as a named source that came again."""
    return bool(_select(connection, dataset, "(mode <> 'append' OR holds IS NOT NULL)"))


def has_digest(connection: sa.Connection, dataset: DatasetRecord, digest: str, other_digest: str) -> bool:
    """Tell whether any source is stored under one of two digests."""
    query = "SELECT true FROM ihc.sources WHERE dataset = :dataset AND digest IN (:digest, :other)"
    return bool(sql(connection, query, dataset=dataset.id, digest=digest, other=other_digest).scalar())


def latest_digest(connection: sa.Connection, dataset: DatasetRecord, name: str) -> str | None:
    """Return the digest of the latest named source that has this name."""
    query = """SELECT digest FROM ihc.sources WHERE (dataset, name) = (:dataset, :name) AND named
               ORDER BY number DESC LIMIT 1"""
    digest: str | None = sql(connection, query, dataset=dataset.id, name=name).scalar()
    return digest


def input_paths(connection: sa.Connection, dataset: DatasetRecord) -> list[Location]:
    """Return the files that the dataset was read from, which no output may replace."""
    query = "SELECT DISTINCT path FROM ihc.sources WHERE dataset = :dataset AND path IS NOT NULL ORDER BY 1"
    return [location(path) for path in sql(connection, query, dataset=dataset.id).scalars()]


def last_applied(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    """Return the number of the last source of which this batch, or an earlier one, has applied anything."""
    query = """SELECT greatest(
                   (SELECT max(number) FROM ihc.sources WHERE dataset = :dataset AND rows > 0 AND first_row <
                       (SELECT first_row + rows FROM ihc.batches
                        WHERE (dataset, batch) = (:dataset, :batch))),
                   (SELECT max(source) FROM ihc.removals WHERE (dataset, batch) = (:dataset, :batch)), 0)"""
    return int(sql(connection, query, dataset=dataset.id, batch=batch).scalar_one())


class WaitingRows(NamedTuple):
    """The versions of one source that are in no batch yet, and for how many seconds they have waited."""

    rows: int
    seconds: float
    is_file: bool


def waiting_rows(connection: sa.Connection, dataset: DatasetRecord, start: int) -> list[WaitingRows]:
    """Describe the versions from `start` on, source by source."""
    query = """SELECT least(rows, first_row + rows - :start), extract(epoch FROM now() - taken_at),
                      path IS NOT NULL
               FROM ihc.sources WHERE dataset = :dataset AND rows > 0 AND first_row + rows > :start
               ORDER BY first_row"""
    waiting = sql(connection, query, dataset=dataset.id, start=start)
    return [WaitingRows(rows, float(seconds), is_file) for rows, seconds, is_file in waiting]


class Format1Poll(NamedTuple):
    """A poll as format 1 stored it: the cursor's position after it, and the versions that it brought."""

    position: str
    first_row: int
    rows: int


def format_1_polls(connection: sa.Connection, dataset: DatasetRecord) -> list[Format1Poll]:
    """Return the polls that were stored before there was a table `feeds`."""
    query = """SELECT position, first_row, rows FROM ihc.sources
               WHERE dataset = :dataset AND position IS NOT NULL ORDER BY first_row"""
    return [Format1Poll(*poll) for poll in sql(connection, query, dataset=dataset.id)]


# Columns and order.


def schema_after(connection: sa.Connection, dataset: DatasetRecord, last: int) -> TableSchema:
    """Return the dataset's columns as they were after the source of this number."""
    schema = TableSchema()
    shapes_columns = "number <= :last AND (number = 1 OR changes <> '{}')"
    for source in _select(connection, dataset, shapes_columns, last=last):
        schema, _ = schema.after(source.header, source.places, source.mode)
    return schema


def first_row_with_column(connection: sa.Connection, dataset: DatasetRecord, column: int) -> int:
    """Return the first version that was stored once the dataset had this column, or else 0."""
    query = "SELECT min(first_row) FROM ihc.sources WHERE dataset = :dataset AND width > :column"
    return int(sql(connection, query, dataset=dataset.id, column=column).scalar() or 0)


def stated_types(connection: sa.Connection, dataset: DatasetRecord, stop: int) -> list[bytes]:
    """Return the distinct `types` of the sources before the version `stop`. Any without rows come last."""
    query = """SELECT types FROM ihc.sources
               WHERE dataset = :dataset AND first_row < :stop AND types IS NOT NULL
               GROUP BY 1 ORDER BY sum(rows) = 0, min(number)"""
    return list(sql(connection, query, dataset=dataset.id, stop=stop).scalars())


def row_runs(connection: sa.Connection, dataset: DatasetRecord, last: int) -> list[RowRun]:
    """Return what the sources up to this number say about the order of the table's rows.

    The latest snapshot brings its own order. The rows of a named source that came again stand where its
    first rows stood.
    """
    sets_order = """number IN (SELECT max(number) FROM ihc.sources
                               WHERE dataset = :dataset AND number <= :last
                                 AND (mode = 'snapshot' OR named AND mode = 'append')
                               GROUP BY CASE WHEN mode = 'append' THEN name END
                               HAVING count(*) > 1 OR bool_or(mode = 'snapshot'))"""
    ordering_sources = _select(connection, dataset, sets_order, last=last)
    if not ordering_sources:
        return []
    query = "SELECT name, min(first_row) FROM ihc.sources WHERE dataset = :dataset AND named GROUP BY name"
    anchors = dict(sql(connection, query, dataset=dataset.id).all())
    return [
        RowRun(anchors[source.name] if source.mode == "append" else NONE, source.versions)
        for source in ordering_sources
    ]


# Runs of the checks.


def mark_checked(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Record a run of the checks after this batch, if it sees any source for the first time."""
    statement = """UPDATE ihc.sources
                   SET checked = (SELECT coalesce(max(checked), 0) + 1 FROM ihc.sources
                                  WHERE dataset = :dataset)
                   WHERE dataset = :dataset AND checked IS NULL AND number <= :last"""
    sql(connection, statement, dataset=dataset.id, last=last_applied(connection, dataset, batch))


def first_of_latest_check(connection: sa.Connection, dataset: DatasetRecord) -> int:
    """Return the number of the first source that was new to the latest run of the checks, or else 1."""
    query = """SELECT min(number) FROM ihc.sources WHERE dataset = :dataset
               AND checked = (SELECT max(checked) FROM ihc.sources WHERE dataset = :dataset)"""
    return int(sql(connection, query, dataset=dataset.id).scalar() or 1)
