"""Polls the database that a dataset's config names as its `source`."""

import hashlib
import json
from contextlib import suppress

import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import Config, DatabaseSource
from ihc_dagster.store.ingest import intake
from ihc_dagster.store.ingest.polling.cursor_poll import CursorPoll
from ihc_dagster.store.ingest.polling.storing import store_polled_rows
from ihc_dagster.store.records import datasets, notices
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.databases.connection import UserDatabase
from ihc_dagster.tables.databases.feed import Feed, feed_name


def source_name(source: DatabaseSource) -> str:
    """Return what messages call a polled source, even if its address is unusable."""
    with suppress(InputError):
        return feed_name(UserDatabase(source.address()).name, source.table)
    return "the polled source"


def poll(connection: sa.Connection, name: str, config: Config) -> list[str]:
    """Store the source's new rows, and return messages on what happened. Needs the intake lock."""
    source = config.source
    assert source is not None
    user_database = UserDatabase(source.address())
    feed_address = json.dumps([user_database.place, source.table, source.query, source.cursor])
    feed_id = hashlib.sha256(feed_address.encode()).hexdigest()
    existing = datasets.find(connection, name)
    options = intake.load_options_for(existing, config, {})
    is_snapshot = options.mode == "snapshot"
    if source.cursor is None and not is_snapshot:
        raise InputError(
            "source.cursor: name a column that grows, or read the whole table with `mode: snapshot`."
        )

    def read_feed(user_connection: sa.Connection) -> list[str]:
        feed = Feed(user_connection, user_database.name, source.table, source.query, source.cursor)
        notices.settle_refusals(connection, name)
        last_position = None if is_snapshot else feed.last()
        if existing is None and not is_snapshot and last_position is None and not feed.count_null_cursors():
            return []  # An empty feed does not start a dataset.
        no_rows = InputTable(feed.name, feed.header, list)
        dataset = existing or intake.open_dataset(connection, name, no_rows, config, {})
        if is_snapshot:
            return store_polled_rows(connection, dataset, options, feed.name, feed.header, feed.everything())
        return CursorPoll(connection, dataset, feed, feed_id, source, options).run(last_position)

    return user_database.fetch(read_feed)
