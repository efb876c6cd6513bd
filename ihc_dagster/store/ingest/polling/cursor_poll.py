"""One poll of a feed by its cursor column. The package's docstring gives the method."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sqlalchemy as sa

from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.settings.config import DatabaseSource
from ihc_dagster.store.ingest.polling.digests import DigestedFeed, PolledRow
from ihc_dagster.store.ingest.polling.new_feeds import first_state, new_salt
from ihc_dagster.store.ingest.polling.storing import store_polled_rows
from ihc_dagster.store.records import feeds
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.feeds import CursorState
from ihc_dagster.tables.databases.feed import Feed

LONG_LOOK_BACK = 10_000
"""A look-back of more rows than this is read again only when the cursor or its number of rows has changed."""
COUNTED_ROWS_PER_SECOND = 20_000
"""Counting the rows before the look-back takes no more than this on average, however often a sensor polls."""


@dataclass
class _ReadCounts:
    """Counts of the rows that a poll has read.

    Attributes:
        left_look_back: The net number of rows that were in the old look-back and are before the new one.
        in_look_back: The rows of the new look-back.
        recovered: The new rows before the old look-back, which a longer look-back has reached after all.
    """

    left_look_back: int = 0
    in_look_back: int = 0
    recovered: int = 0


class CursorPoll:
    """Reads a feed's new rows once, stores them, and stores how far the feed has been read."""

    def __init__(
        self,
        connection: sa.Connection,
        dataset: DatasetRecord,
        feed: Feed,
        feed_id: str,
        source: DatabaseSource,
        options: LoadOptions,
    ) -> None:
        self._connection = connection
        self._dataset = dataset
        self._feed = feed
        self._feed_id = feed_id
        self._source = source
        self._options = options
        self._messages: list[str] = []

        states = feeds.states(connection, dataset)
        self._stored_state = states.get(feed_id)
        self._latest_state = next(iter(states.values()), None)
        earlier = self._stored_state or self._latest_state
        earlier_header = earlier.header if earlier and earlier.header else dataset.header
        self._digested = DigestedFeed(connection, dataset, feed, earlier_header)

    def run(self, last_position: str | None) -> list[str]:
        """Poll the feed, whose greatest position is given, and return messages on what happened."""
        state = self._stored_state
        if state is None:
            state, self._messages = first_state(
                self._connection, self._dataset, self._digested, self._source.table, self._latest_state
            )
        elif not self._digested.has_same_columns:
            state = self._digest_again(state)
        state = replace(state, header=self._digested.header)

        if last_position is not None:
            state = self._check_for_restart(state, last_position)
            state = self._read_new_rows(state, last_position)
        state = replace(state, name=self._feed.name, unplaced=self._feed.count_null_cursors())

        was_polled_last = self._stored_state is self._latest_state
        if state != self._stored_state or not was_polled_last:
            feeds.save(self._connection, self._dataset, self._feed_id, state)
        return self._messages + state.problems()

    def _digest_again(self, state: CursorState) -> CursorState:
        """Make new digests of the rows that were read, since a change of columns alters every row's content.

        Without a key, late rows cannot be told from those that were stored, and are only counted.
        """
        has_key = bool(self._digested.key_columns)
        old_count = 0
        if state.end:
            for chunk in self._digested.read(state.salt, [None], state.end):
                old_rows = [
                    row for row in chunk if not row.row.beyond and (row.is_identity_known or not has_key)
                ]
                self._digested.remember(old_rows)
                old_count += len(old_rows)
        if has_key:
            return state
        late_count = max(old_count - state.below - state.within, 0)
        return replace(state, unknown=state.unknown + late_count)

    def _check_for_restart(self, state: CursorState, last_position: str) -> CursorState:
        """Notice when the feed has other rows under its old ids.

        If its cursor has gone back too, the table was emptied, and the rows are new. Otherwise they may be
        updates, and the config's `changed_rows` must say which they are.
        """
        choice = self._source.changed_rows
        if choice == "ignore" or state.end is None or self._options.keyed:
            return replace(state, rewritten=False, fell_from=None)

        oldest = self._digested.compare_oldest(state.salt)
        highest_ever = state.fell_from or state.end
        has_gone_back = last_position != highest_ever and not self._feed.count_from(highest_ever)
        if oldest.changed <= oldest.same:
            return replace(state, rewritten=False, fell_from=highest_ever if has_gone_back else None)

        was_emptied = has_gone_back and not state.rewritten
        if not was_emptied and choice != "new":
            return replace(state, rewritten=True)
        self._messages.append(f"{state.name} has started again under old ids, and is read from its start.")
        # If this was noticed earlier, some of the new rows have been stored since, so the digests must stay.
        salt = state.salt if state.rewritten else new_salt()
        return CursorState(state.name, state.table, salt)

    def _count_missed_rows(self, state: CursorState) -> CursorState:
        """Count the rows before the look-back again, if that is due. Any more than last time were missed."""
        if state.below >= COUNTED_ROWS_PER_SECOND:
            if abs(time.time() - state.counted_at) < state.below / COUNTED_ROWS_PER_SECOND:
                return state
            below = self._feed.count_below(state.start)
            state = replace(state, counted_at=time.time())
        else:
            below = self._feed.count_below(state.start)
        return replace(state, below=below, missed=state.missed + max(below - state.below, 0))

    def _read_new_rows(self, state: CursorState, last_position: str) -> CursorState:
        """Store the new rows from the old look-back on, and move the look-back up to `last_position`."""
        new_start = self._feed.back_from(last_position, self._source.reach)
        state = self._count_missed_rows(state)
        is_unmoved = new_start == state.start and last_position == state.end
        if is_unmoved and state.within > LONG_LOOK_BACK and self._feed.count_from(new_start) == state.within:
            return state

        counts = _ReadCounts()
        self._messages += store_polled_rows(
            self._connection,
            self._dataset,
            self._options,
            self._feed.name,
            self._digested.header,
            self._new_rows(state, new_start, counts),
        )
        return replace(
            state,
            end=last_position,
            start=new_start,
            below=state.below + counts.left_look_back,
            within=counts.in_look_back,
            missed=0 if new_start is None else max(state.missed - counts.recovered, 0),
        )

    def _new_rows(
        self, state: CursorState, new_start: str | None, counts: _ReadCounts
    ) -> Iterator[list[str]]:
        """Yield the cells of the rows to store. It stores their digests and fills in `counts` as it goes."""
        for chunk in self._digested.read(state.salt, [state.start, new_start], state.end):
            new_rows = []
            for row in chunk:
                is_before_old_start, is_before_new_start = row.row.below
                counts.left_look_back += is_before_new_start - is_before_old_start
                counts.in_look_back += not is_before_new_start
                if self._is_new(row):
                    counts.recovered += is_before_old_start
                    new_rows.append(row)
            self._digested.remember(new_rows)
            yield from (row.row.cells for row in new_rows)

    def _is_new(self, row: PolledRow) -> bool:
        if row.is_content_known:
            return False
        if (
            row.row.beyond or not row.is_identity_known
        ):  # Beyond the end, a known identity is an id used again.
            return True
        # A known key under a known cursor is an update, which `append` ignores. No key means no updates.
        return self._options.keyed or not self._digested.key_columns
