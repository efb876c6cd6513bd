"""Gives `changes.diff` the stored rows that it compares a delivery with."""

from collections.abc import Iterator
from functools import cached_property

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.rows import KnownRows, Rows
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.store.records import blocks, keys, removals, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.kinds import StoredKinds
from ihc_dagster.store.records.removals import RemovalReason
from ihc_dagster.store.records.source_record import absent_cells


class StoredHistory:
    """The `RowHistory` of a stored dataset. It has the versions that were stored when it was created."""

    def __init__(self, connection: sa.Connection, dataset: DatasetRecord) -> None:
        self._connection = connection
        self._dataset = dataset
        self._version_count = sources.version_count(connection, dataset)

    def __len__(self) -> int:
        return self._version_count

    def known(self, among: pa.Array | None) -> KnownRows:
        """Return the table's rows and the tombstones: all of them, or those with these keys."""
        key_texts, versions = keys.find_versions(self._connection, self._dataset, self._version_count, among)
        counts = ~self._is_removed_as(versions, RemovalReason.REPLACED, RemovalReason.OUTDATED)
        is_tombstone = self._is_removed_as(versions[counts], RemovalReason.TOMBSTONE)
        return KnownRows(key_texts.filter(counts), versions[counts], is_tombstone)

    def read(self, numbers: Ints, *, typed: bool = False) -> Iterator[Rows]:
        """Yield the versions of these numbers in this order, and with `typed` their kinds too."""
        if not len(numbers):
            return
        their_sources = sources.with_rows(
            self._connection, self._dataset, int(numbers.min()), int(numbers.max()) + 1
        )
        start = 0
        for piece in blocks.read_pieces(self._connection, self._dataset, numbers):
            versions = numbers[start : start + len(piece)]
            start += len(piece)
            kinds = self._kinds.of_versions(versions).T if typed and self._kinds else None
            yield Rows(piece, absent_cells(their_sources, versions, piece.num_columns), kinds)

    def _is_removed_as(self, versions: Ints, *reasons: RemovalReason) -> Mask:
        return removals.is_removed_as(self._connection, self._dataset, versions, *reasons)

    @cached_property
    def _kinds(self) -> StoredKinds:
        return StoredKinds(self._connection, self._dataset, self._version_count)
