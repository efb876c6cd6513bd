"""A stored delivery, which is called a source, and the packed arrays that are stored with it."""

import datetime as dt
import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from ihc_dagster.changes import rows as row_masks
from ihc_dagster.changes.load_options import Mode
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.records import Absence
from ihc_dagster.wording import count

_VERSION_TYPE = np.dtype("<i8")


@dataclass(frozen=True)
class SourceRecord:
    """A row of the table `sources`. The fields have the names of its columns.

    A delivery's unchanged rows are not stored again. So `given` counts the delivered rows, and `rows` only
    those that became new versions.

    Attributes:
        digest: The text by which the same delivery is recognised when it comes again.
        header: The delivery's own column names.
        places: The dataset's column for each of those.
        width: The number of the dataset's columns after this delivery.
        named: A later delivery of the same name replaces this one's rows.
        changes: How it changed the dataset's columns, in words.
        skipped: The number of first rows of a grown file that earlier sources have stored.
        gaps: The positions among the delivered rows at which erased ones stood.
        position: The cursor of a poll. Only format 1 stored it here.
        number: Its rank in the order in which sources apply, from 1.
        first_row: The number of its first new version. The others follow without a gap.
        updated: The number of the table's rows that it replaced.
        deleted: The number of the table's rows that it deleted.
        holds: The version of each delivered row, from `pack_versions`. None if all were simply appended.
        types: Its Arrow schema under the dataset's columns, if it stated one.
        version_place: The dataset's version column at the time.
        deleted_place: The dataset's deleted column, if the delivery had it.
        last_counts: A key may come several times without a version, and then its last row counts.
        confirmed: A person agreed to its deletions.
        outdated: The number of its new versions that another version overruled at once.
        tombstones: The number of its new versions that delete their key.
        rows_before: The size of the table before it, if it deleted any rows.
        omitted: For a patch, `omitted_cells` from `pack_mask`.
        absent: For a patch, `absent_cells` from `pack_mask`.
        checked: The number of the first run of the checks that saw it.
    """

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
    def added(self) -> int:
        """The number of rows that the source added to the table."""
        return self.rows - self.updated - self.outdated - self.tombstones

    @property
    def share_lost(self) -> float:
        """The share of the table that the source deleted. Under `append`, its new rows make up for those."""
        lost = max(self.deleted - self.added, 0) if self.mode == "append" else self.deleted
        return lost / self.rows_before if self.rows_before else 0

    @property
    def label(self) -> str:
        """The name to show, which for a file is without its folders."""
        return Path(self.path).name if self.path else self.name

    @property
    def outcome(self) -> str:
        """What the source did to the table, in words that follow its name."""
        if self.holds is None:
            after = f" after the {self.skipped:,} that it had before" if self.skipped else ""
            return f"gave {count(self.rows, 'row')}{after}"
        verb = "was" if self.outdated == 1 else "were"
        outdated = f"; {self.outdated:,} {verb} outdated by a newer version" if self.outdated else ""
        return (
            f"gave {count(self.added, 'new row')}, updated {self.updated:,}, deleted"
            f" {self.deleted:,} and left {self.given - self.rows:,} as they were{outdated}"
        )

    @property
    def end_row(self) -> int:
        """The number after that of its last new version."""
        return self.first_row + self.rows

    @property
    def versions(self) -> Ints:
        """The version of each delivered row, in the delivery's order. An unchanged row has an older one."""
        if self.holds is None:
            return np.arange(self.first_row, self.end_row)
        steps = pa.decompress(self.holds, _VERSION_TYPE.itemsize * self.given, "zstd")
        return np.cumsum(np.frombuffer(steps, _VERSION_TYPE))

    def omitted_cells(self) -> Mask:
        """Mark the cells that a patch did not bring. The shape is [delivered rows, delivered columns]."""
        columns = len(self.places)
        if self.omitted is None:
            return np.zeros((self.given, columns), bool)
        return _unpack_bits(_decompress_bits(self.omitted, self.given, columns), columns)

    @cached_property
    def _absent_bits(self) -> np.ndarray:
        assert self.absent is not None
        return _decompress_bits(self.absent, self.rows, self.width)

    def absent_cells(self, versions: Ints) -> Mask:
        """Mark the cells that no delivery has ever brought, in some of a patch's new versions.

        The shape is [versions, width].
        """
        return _unpack_bits(self._absent_bits[versions - self.first_row], self.width)


def pack_versions(versions: Ints) -> bytes:
    """Compress version numbers as their differences, which are nearly all 1 if a feed keeps its order."""
    steps = np.diff(versions, prepend=0).astype(_VERSION_TYPE)
    return bytes(pa.compress(steps.tobytes(), "zstd", asbytes=True))


def pack_mask(cells: Mask) -> bytes:
    """Compress a matrix as a bit for each cell, and whole bytes for each row."""
    return bytes(pa.compress(np.packbits(cells, axis=1).tobytes(), "zstd", asbytes=True))


def _decompress_bits(data: bytes, rows: int, columns: int) -> np.ndarray:
    row_bytes = math.ceil(columns / 8)
    return np.frombuffer(pa.decompress(data, rows * row_bytes, "zstd"), np.uint8).reshape(rows, row_bytes)


def _unpack_bits(bits: np.ndarray, columns: int) -> Mask:
    return np.unpackbits(bits, axis=1, count=columns).view(bool)


def absent_cells(sources: list[SourceRecord], versions: Ints, width: int) -> Mask:
    """Mark the cells of these versions that no delivery has brought. The shape is [versions, width].

    `sources` are the sources that stored the versions, in order.
    """
    first_rows = [source.first_row for source in sources]
    source_indexes = np.searchsorted(first_rows, versions, "right") - 1
    used_indexes, source_of_version = np.unique(source_indexes, return_inverse=True)
    used_sources = [sources[index] for index in used_indexes.tolist()]

    # Most sources lack the same columns in all their rows.
    lacking_columns = np.ones((len(used_sources), width), bool)
    for index, source in enumerate(used_sources):
        lacking_columns[index, source.places] = False
    absent = lacking_columns[source_of_version]

    # A patch says it cell by cell.
    for index, source in enumerate(used_sources):
        if source.absent is not None:
            in_source = source_of_version == index
            absent[in_source, : source.width] = source.absent_cells(versions[in_source])
    return np.asarray(absent)


def absences(sources: list[SourceRecord], start: int, stop: int, width: int) -> list[Absence]:
    """List the absent cells of the versions from `start` up to `stop`, in the form that the engine takes."""
    return row_masks.absences(absent_cells(sources, np.arange(start, stop), width), start)
