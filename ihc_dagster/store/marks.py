"""Digests by which a polled row is known when it is read again."""

from collections import Counter
from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.store.database import driver_cursor
from ihc_dagster.store.datasets import DatasetRecord


class Marked(NamedTuple):
    slot: bytes
    """Of the row's cursor and key."""
    content: bytes


class Marker:
    """Takes rows in the order of their cursor. Equal rows are numbered, so that each counts."""

    def __init__(self, salt: str, cursor: int, key: Sequence[int]) -> None:
        self._salt, self._cursor, self._key = salt, cursor, key
        self._position, self._repeats = "", Counter[bytes]()

    def of(self, cells: Sequence[str]) -> Marked:
        if cells[self._cursor] != self._position:
            self._position = cells[self._cursor]
            self._repeats.clear()
        slot = self._mark("slot", self._position, *(cells[column] for column in self._key))
        return Marked(slot, self._mark("content", *cells))

    def _mark(self, *texts: str) -> bytes:
        digest = blake2b("\0".join((self._salt, *texts)).encode(errors="replace"), digest_size=16).digest()
        self._repeats[digest] += 1
        return digest if self._repeats[digest] == 1 else digest + str(self._repeats[digest]).encode()


def known(connection: sa.Connection, dataset: DatasetRecord, rows: Sequence[Marked]) -> set[bytes]:
    found = driver_cursor(connection).execute(
        """SELECT asked FROM unnest(%b::bytea[]) AS asked,
           LATERAL (SELECT FROM ihc.polled WHERE dataset = %s AND mark = asked LIMIT 1) AS found""",
        ([mark for row in rows for mark in row], dataset.id),
    )
    return {mark for (mark,) in found}


def remember(connection: sa.Connection, dataset: DatasetRecord, rows: Sequence[Marked]) -> None:
    if rows:
        driver_cursor(connection).execute(
            "INSERT INTO ihc.polled SELECT %s, unnest(%b::bytea[]) ON CONFLICT DO NOTHING",
            (dataset.id, [mark for row in rows for mark in row]),
        )
