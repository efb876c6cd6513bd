"""The table `polled`: digests of the polled rows, by which a row is recognised when it is read again."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import driver_cursor
from ihc_dagster.store.records.datasets import DatasetRecord


class RowDigests(NamedTuple):
    """The two digests of a polled row. Each is stored by itself, in the column `mark`."""

    identity: bytes
    """The digest of the row's cursor and key."""
    content: bytes
    """The digest of all its cells."""


def find_stored(connection: sa.Connection, dataset: DatasetRecord, rows: Sequence[RowDigests]) -> set[bytes]:
    """Return those of the rows' digests that are stored."""
    # LATERAL with LIMIT makes one index lookup for each digest, where a join might scan the whole table.
    stored = driver_cursor(connection).execute(
        """SELECT asked FROM unnest(%b::bytea[]) AS asked,
           LATERAL (SELECT FROM ihc.polled WHERE dataset = %s AND mark = asked LIMIT 1) AS found""",
        (list(chain.from_iterable(rows)), dataset.id),
    )
    return {digest for (digest,) in stored}


def add(connection: sa.Connection, dataset: DatasetRecord, rows: Sequence[RowDigests]) -> None:
    """Store the rows' digests, unless they are stored already."""
    if rows:
        driver_cursor(connection).execute(
            "INSERT INTO ihc.polled SELECT %s, unnest(%b::bytea[]) ON CONFLICT DO NOTHING",
            (dataset.id, list(chain.from_iterable(rows))),
        )
