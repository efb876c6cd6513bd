"""The deliveries that a dataset has taken, in the order in which they apply."""

import datetime as dt
import math
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes import rows as row_masks
from ihc_dagster.changes.columns import TableSchema
from ihc_dagster.changes.load_options import Mode
from ihc_dagster.changes.order import NONE, RowRun
from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.records import Absence
from ihc_dagster.store.database import Numbers, sql
from ihc_dagster.store.datasets import DatasetRecord


@dataclass(frozen=True)
class SourceRecord:
    """A line of `ihc.sources`. The migrations say what each field is."""

    name: str
    digest: str
    mode: Mode
    header: list[str]
    places: list[int]
    width: int
    path: str | None = None
    named: bool = False
    changes: list[str] = field(default_factory=list)
    skipped: int = 0
    gaps: list[int] = field(default_factory=list)
    position: str | None = None
    taken_at: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.UTC))
    number: int = 0
    first_row: int = 0
    rows: int = 0
    given: int = 0
    updated: int = 0
    deleted: int = 0
    holds: bytes | None = None
    types: bytes | None = None
    version_place: int | None = None
    deleted_place: int | None = None
    last_counts: bool = False
    confirmed: bool = False
    outdated: int = 0
    tombstones: int = 0
    rows_before: int | None = None
    omitted: bytes | None = None
    absent: bytes | None = None
    checked: int | None = None

    @property
    def new(self) -> int:
        """The rows that it added to the table."""
        return self.rows - self.updated - self.outdated - self.tombstones

    @property
    def share_lost(self) -> float:
        """The share of the table that it deleted. Under `append`, its new rows make up for those."""
        lost = max(self.deleted - self.new, 0) if self.mode == "append" else self.deleted
        return lost / self.rows_before if self.rows_before else 0

    @property
    def label(self) -> str:
        """Without a file's folders."""
        return Path(self.path).name if self.path else self.name

    @property
    def outcome(self) -> str:
        """What it did to the table, in words that follow its name."""
        if self.holds is None:
            after = f" after the {self.skipped:,} that it had before" if self.skipped else ""
            return f"gave {self.rows:,} rows{after}"
        outdated = f"; {self.outdated:,} were outdated by a newer version" if self.outdated else ""
        return (
            f"gave {self.new:,} new rows, updated {self.updated:,}, deleted"
            f" {self.deleted:,} and left {self.given - self.rows:,} as they were{outdated}"
        )

    @property
    def end(self) -> int:
        return self.first_row + self.rows

    @property
    def versions(self) -> Numbers:
        """The stored row that each of its rows is, in its own order."""
        if self.holds is None:
            return np.arange(self.first_row, self.end)
        return np.cumsum(np.frombuffer(pa.decompress(self.holds, 8 * self.given, "zstd"), "<i8"))

    def omitted_cells(self) -> Mask:
        """[its rows, its columns]: the cells that a patch's rows did not bring."""
        if self.omitted is None:
            return np.zeros((self.given, len(self.places)), bool)
        return _cells_of(_bits(self.omitted, self.given, len(self.places)), len(self.places))

    @cached_property
    def _absent_bits(self) -> np.ndarray:
        assert self.absent is not None
        return _bits(self.absent, self.rows, self.width)

    def absent_cells(self, versions: Numbers) -> Mask:
        """[versions, its width]: the cells that have never come, in these of a patch's stored rows."""
        return _cells_of(self._absent_bits[versions - self.first_row], self.width)


_FIELDS = [each.name for each in fields(SourceRecord)]


def packed(versions: Numbers) -> bytes:
    """As steps, which in a feed that keeps its order are nearly all 1."""
    return bytes(pa.compress(np.diff(versions, prepend=0).astype("<i8").tobytes(), "zstd", asbytes=True))


def packed_mask(cells: Mask) -> bytes:
    """Store a matrix as a bit for each cell, and whole bytes for each row."""
    return bytes(pa.compress(np.packbits(cells, axis=1).tobytes(), "zstd", asbytes=True))


def _bits(data: bytes, rows: int, columns: int) -> np.ndarray:
    row_bytes = math.ceil(columns / 8)
    return np.frombuffer(pa.decompress(data, rows * row_bytes, "zstd"), np.uint8).reshape(rows, row_bytes)


def _cells_of(bits: np.ndarray, columns: int) -> Mask:
    return np.unpackbits(bits, axis=1, count=columns).view(bool)


def add(connection: sa.Connection, dataset: DatasetRecord, source: SourceRecord) -> None:
    statement = (
        f"INSERT INTO ihc.sources (dataset, {', '.join(_FIELDS)}) VALUES (:dataset, :{', :'.join(_FIELDS)})"
    )
    sql(connection, statement, dataset=dataset.id, **asdict(source))


def select(
    connection: sa.Connection, dataset: DatasetRecord, condition: str = "true", /, **values: Any
) -> list[SourceRecord]:
    query = f"""SELECT {", ".join(_FIELDS)} FROM ihc.sources WHERE dataset = :dataset AND {condition}
                ORDER BY number"""
    return [SourceRecord(*found) for found in sql(connection, query, dataset=dataset.id, **values)]


def extent(connection: sa.Connection, dataset: DatasetRecord) -> tuple[int, int]:
    """The last source's number, and how many versions of rows are stored."""
    query = """SELECT number, first_row + rows FROM ihc.sources WHERE dataset = :dataset
               ORDER BY number DESC LIMIT 1"""
    number, rows = sql(connection, query, dataset=dataset.id).first() or (0, 0)
    return number, rows


def with_rows(connection: sa.Connection, dataset: DatasetRecord, start: int, stop: int) -> list[SourceRecord]:
    return select(
        connection,
        dataset,
        "first_row + rows > :start AND first_row < :stop AND rows > 0",
        start=start,
        stop=stop,
    )


def names(connection: sa.Connection, dataset: DatasetRecord, batch: int, start: int, stop: int) -> list[str]:
    """Of those that a batch applies, which holds these rows."""
    deleting = (
        "number IN (SELECT DISTINCT source FROM ihc.removals WHERE (dataset, batch) = (:dataset, :batch))"
    )
    found = [
        *with_rows(connection, dataset, start, stop),
        *select(connection, dataset, deleting, batch=batch),
    ]
    return list(dict.fromkeys(each.label for each in found))


def absent_cells(found: list[SourceRecord], rows: Numbers, width: int) -> Mask:
    """Mark the cells of these versions that have never come. `found` has their sources, in order."""
    owners = np.searchsorted([each.first_row for each in found], rows, "right") - 1
    involved, owners = np.unique(owners, return_inverse=True)
    by_source = np.ones((len(involved), width), bool)
    for at, owner in enumerate(involved.tolist()):
        by_source[at, found[owner].places] = False
    absent = by_source[owners]
    for at, owner in enumerate(involved.tolist()):
        if (source := found[owner]).absent is not None:
            absent[owners == at, : source.width] = source.absent_cells(rows[owners == at])
    return np.asarray(absent)


def absences(found: list[SourceRecord], start: int, stop: int, width: int) -> list[Absence]:
    return row_masks.absences(absent_cells(found, np.arange(start, stop), width), start)


def applied(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    """The number of the last source of which this batch, or an earlier one, has applied anything."""
    query = """SELECT greatest(
                   (SELECT max(number) FROM ihc.sources WHERE dataset = :dataset AND rows > 0 AND first_row <
                       (SELECT first_row + rows FROM ihc.batches
                       WHERE (dataset, batch) = (:dataset, :batch))),
                   (SELECT max(source) FROM ihc.removals WHERE (dataset, batch) = (:dataset, :batch)), 0)"""
    return int(sql(connection, query, dataset=dataset.id, batch=batch).scalar_one())


def mark_checked(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> None:
    """Record a run of the checks after this batch, if it sees any source for the first time."""
    statement = """UPDATE ihc.sources
                   SET checked = (SELECT coalesce(max(checked), 0) + 1 FROM ihc.sources
                                  WHERE dataset = :dataset)
                   WHERE dataset = :dataset AND checked IS NULL AND number <= :last"""
    sql(connection, statement, dataset=dataset.id, last=applied(connection, dataset, batch))


def first_of_latest_check(connection: sa.Connection, dataset: DatasetRecord) -> int:
    """The number of the first source that the latest run of the checks was the first to see, or else 1."""
    query = """SELECT min(number) FROM ihc.sources WHERE dataset = :dataset
               AND checked = (SELECT max(checked) FROM ihc.sources WHERE dataset = :dataset)"""
    return int(sql(connection, query, dataset=dataset.id).scalar() or 1)


def first_from_batch(connection: sa.Connection, dataset: DatasetRecord, batch: int) -> int:
    """The number of the first source of which no batch before this one has applied anything."""
    return applied(connection, dataset, batch - 1) + 1


def first_batch(connection: sa.Connection, dataset: DatasetRecord, number: int) -> int:
    """The first batch that has rows of this source or of a later one. It may be yet to come."""
    query = """SELECT coalesce(
                   (SELECT batch FROM ihc.batches WHERE dataset = :dataset AND first_row + rows >
                        (SELECT first_row FROM ihc.sources WHERE (dataset, number) = (:dataset, :number))
                    ORDER BY first_row + rows, batch LIMIT 1),
                   (SELECT max(batch) + 1 FROM ihc.batches WHERE dataset = :dataset), 1)"""
    return int(sql(connection, query, dataset=dataset.id, number=number).scalar_one())


def heading(connection: sa.Connection, dataset: DatasetRecord, last: int) -> TableSchema:
    """The columns as they were after this source."""
    found = TableSchema()
    for each in select(connection, dataset, "number <= :last AND (number = 1 OR changes <> '{}')", last=last):
        found, _ = found.after(each.header, each.places, each.mode)
    return found


def runs(connection: sa.Connection, dataset: DatasetRecord, last: int) -> list[RowRun]:
    """What the sources up to this one say about the order of rows."""
    ordering = """number IN (SELECT max(number) FROM ihc.sources WHERE dataset = :dataset AND number <= :last
                             AND (mode = 'snapshot' OR named AND mode = 'append')
                             GROUP BY CASE WHEN mode = 'append' THEN name END
                             HAVING count(*) > 1 OR bool_or(mode = 'snapshot'))"""
    firsts = "SELECT name, min(first_row) FROM ihc.sources WHERE dataset = :dataset AND named GROUP BY name"
    found = select(connection, dataset, ordering, last=last)
    anchors = dict(sql(connection, firsts, dataset=dataset.id).all()) if found else {}
    return [RowRun(anchors[each.name] if each.mode == "append" else NONE, each.versions) for each in found]


def input_paths(connection: sa.Connection, dataset: DatasetRecord) -> list[Path]:
    """The files that the dataset was read from, which no output may replace."""
    query = "SELECT DISTINCT path FROM ihc.sources WHERE dataset = :dataset AND path IS NOT NULL ORDER BY 1"
    return [Path(path) for path in sql(connection, query, dataset=dataset.id).scalars()]
