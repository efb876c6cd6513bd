"""A stored dataset's rows, as `changes.diff` asks about them."""

from collections.abc import Iterator
from functools import cached_property

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.rows import KnownRows, Rows
from ihc_dagster.store import keys, removals, rows, sources
from ihc_dagster.store.database import Numbers
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.kinds import Kinds
from ihc_dagster.store.removals import Reason


class StoredHistory:
    """The versions that were stored when it was made."""

    def __init__(self, connection: sa.Connection, dataset: DatasetRecord) -> None:
        self._connection = connection
        self._dataset = dataset
        self._count = sources.extent(connection, dataset)[1]

    def __len__(self) -> int:
        return self._count

    def known(self, among: pa.Array | None) -> KnownRows:
        at = self._connection, self._dataset
        texts, numbers = keys.versions(*at, self._count, among)
        kept = ~removals.removed_as(*at, numbers, Reason.REPLACED, Reason.OUTDATED)
        is_tombstone = removals.removed_as(*at, numbers[kept], Reason.TOMBSTONE)
        return KnownRows(texts.filter(kept), numbers[kept], is_tombstone)

    @cached_property
    def _kinds(self) -> Kinds:
        return Kinds(self._connection, self._dataset, self._count)

    def read(self, numbers: Numbers, *, typed: bool = False) -> Iterator[Rows]:
        if not len(numbers):
            return
        at = self._connection, self._dataset
        owners = sources.with_rows(*at, int(numbers.min()), int(numbers.max()) + 1)
        start = 0
        for piece in rows.pieces(*at, numbers):
            own = numbers[start : start + len(piece)]
            start += len(piece)
            kinds = self._kinds.of(own).T if typed and self._kinds else None
            yield Rows(piece, sources.absent_cells(owners, own, piece.num_columns), kinds)
