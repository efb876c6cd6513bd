"""Decides where to begin in a feed that has no cursor state.

Such a feed may be another source, the earlier one at a new address or with its query edited, or one that was
last polled by a release of format 1.
"""

import secrets
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from ihc_dagster.store.ingest.polling.digests import DigestedFeed
from ihc_dagster.store.records import blocks, polled, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.feeds import CursorState


def new_salt() -> str:
    """Return a salt under which no row has been read."""
    return secrets.token_hex(8)


def first_state(
    connection: sa.Connection,
    dataset: DatasetRecord,
    digested: DigestedFeed,
    table: str | None,
    latest: CursorState | None,
) -> tuple[CursorState, list[str]]:
    """Return the state to begin with, and messages on it. `latest` is that of the feed polled last."""
    state = CursorState(digested.feed.name, table, new_salt())
    if latest is None:
        return _continue_format_1(connection, dataset, digested, state), []
    is_other_table = latest.table and table and latest.table != table
    if not is_other_table:
        oldest = digested.compare_oldest(latest.salt)
        if oldest.same > oldest.changed + oldest.new:
            message = f"{state.name} holds rows that were taken before, which are skipped."
            return replace(state, salt=latest.salt, end=digested.feed.last()), [message]
    return state, [f"{state.name} is a new source, and is read from its start."]


def _continue_format_1(
    connection: sa.Connection, dataset: DatasetRecord, digested: DigestedFeed, state: CursorState
) -> CursorState:
    """Make digests for the polls of format 1, which kept only a position, if the dataset has such polls.

    A row before that position which was never stored was lost then. It gets no digest, so it is read next.
    """
    polls = sources.format_1_polls(connection, dataset)
    if not polls:
        return state
    digester = digested.digester(state.salt)
    versions = np.concatenate([np.arange(poll.first_row, poll.first_row + poll.rows) for poll in polls])
    for piece in blocks.read_pieces(connection, dataset, versions):
        stored_rows = zip(*piece.to_pydict().values(), strict=True)
        polled.add(connection, dataset, [digester.digest(cells) for cells in stored_rows])

    end = polls[-1].position
    unknown = []
    for chunk in digested.read(state.salt, [None], end):
        for row in chunk:
            is_known = row.is_content_known or (digested.key_columns and row.is_identity_known)
            if not row.row.beyond and not is_known:
                unknown.append(row.digests)

    feed = digested.feed
    rows_until_end = feed.count_from(None) - sum(row.beyond for row in feed.read([end], end))
    rows_lost = rows_until_end - len(versions)
    if len(unknown) > rows_lost:  # Then the unknown rows were changed, and not lost.
        polled.add(connection, dataset, unknown)
    return replace(state, end=end)
