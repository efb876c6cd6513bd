"""Reads a feed's rows with their digests, which tell whether each row was read before."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from itertools import islice
from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.records import polled
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.polled import RowDigests
from ihc_dagster.tables.columns import pair_columns
from ihc_dagster.tables.databases.feed import Feed, FeedRow

OLDEST_ROWS = 100
"""So many of a feed's oldest rows show whether it still has what was stored."""
_CHUNK_ROWS = 5000


class RowDigester:
    """Digests rows, which must come in the order of their cursor.

    Equal rows are numbered, so that each of them counts.
    """

    def __init__(self, salt: str, cursor_column: int, key_columns: Sequence[int]) -> None:
        self._salt = salt
        self._cursor_column = cursor_column
        self._key_columns = key_columns
        self._position = ""
        self._repeats = Counter[bytes]()

    def digest(self, cells: Sequence[str]) -> RowDigests:
        """Return the digests of the next row."""
        if cells[self._cursor_column] != self._position:
            self._position = cells[self._cursor_column]
            self._repeats.clear()
        key = [cells[column] for column in self._key_columns]
        # The two labels go into the stored digests, so they must stay as they are.
        return RowDigests(self._hash("slot", self._position, *key), self._hash("content", *cells))

    def _hash(self, *texts: str) -> bytes:
        content = "\0".join((self._salt, *texts)).encode(errors="replace")
        digest = blake2b(content, digest_size=16).digest()
        self._repeats[digest] += 1
        repeat = self._repeats[digest]
        return digest if repeat == 1 else digest + str(repeat).encode()


class PolledRow(NamedTuple):
    """A feed's row, and whether a row with its cursor and key, or with all its cells, was read before."""

    row: FeedRow
    digests: RowDigests
    is_identity_known: bool
    is_content_known: bool


class OldestRows(NamedTuple):
    """How many of a feed's oldest rows equal a row read before, differ under a known identity, or are new."""

    same: int
    changed: int
    new: int


class DigestedFeed:
    """A feed whose rows come with their digests.

    Digests depend on the order of cells. So the cells are put in the order of `earlier_header`, unless the
    feed has other columns now.

    Attributes:
        header: The feed's columns in the order in which the cells come.
        has_same_columns: They are those of `earlier_header`.
        key_columns: The positions of the dataset's key, or else of the feed's primary key, if it has one.
    """

    def __init__(
        self, connection: sa.Connection, dataset: DatasetRecord, feed: Feed, earlier_header: list[str]
    ) -> None:
        self._connection = connection
        self._dataset = dataset
        self.feed = feed

        pairs = pair_columns(earlier_header, feed.header)
        self.has_same_columns = len(pairs) == len(earlier_header) == len(feed.header)
        if self.has_same_columns:
            self._order = [pairs[column] for column in sorted(pairs)]
        else:
            self._order = list(range(len(feed.header)))
        self.header = [feed.header[column] for column in self._order]

        dataset_key = [dataset.schema.index_in_header(self.header, column) for column in dataset.key_columns]
        self.key_columns = [column for column in dataset_key if column is not None]
        if not dataset_key or None in dataset_key:
            self.key_columns = [self.header.index(name) for name in feed.primary_key]

    def digester(self, salt: str) -> RowDigester:
        """Return a new digester for rows in the order of `header`."""
        return RowDigester(salt, self.header.index(self.feed.cursor), self.key_columns)

    def read(
        self, salt: str, starts: list[str | None], end: str | None, limit: int | None = None
    ) -> Iterator[list[PolledRow]]:
        """Yield the rows of `Feed.read` in chunks, with one lookup of digests for each chunk."""
        digester = self.digester(salt)
        reordered = (self._reorder(row) for row in self.feed.read(starts, end, limit))
        while rows := list(islice(reordered, _CHUNK_ROWS)):
            row_digests = [digester.digest(row.cells) for row in rows]
            stored = polled.find_stored(self._connection, self._dataset, row_digests)
            yield [
                PolledRow(row, digests, digests.identity in stored, digests.content in stored)
                for row, digests in zip(rows, row_digests, strict=True)
            ]

    def _reorder(self, row: FeedRow) -> FeedRow:
        return row._replace(cells=[row.cells[column] for column in self._order])

    def remember(self, rows: Iterable[PolledRow]) -> None:
        """Store the digests of these rows, so that they count as read."""
        polled.add(self._connection, self._dataset, [row.digests for row in rows])

    def compare_oldest(self, salt: str) -> OldestRows:
        """Compare the feed's oldest rows with those that were read under this salt."""
        same = changed = new = 0
        for chunk in self.read(salt, [None], None, OLDEST_ROWS):
            for row in chunk:
                if row.is_content_known:
                    same += 1
                elif row.is_identity_known:
                    changed += 1
                else:
                    new += 1
        return OldestRows(same, changed, new)
