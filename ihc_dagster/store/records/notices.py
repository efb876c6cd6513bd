"""The table `notices`: deliveries that were refused, held or retracted.

A notice has its dataset's name and no id, since a first file can be refused too. An open notice raises an
alert until it is settled.
"""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.errors import HeldError, InputError
from ihc_dagster.store.postgres.statements import sql, storable_text
from ihc_dagster.tables.remote import Location, is_address

QUOTED_CHARACTERS = 40
"""A message may cut a long value short, so it is searched for only this much of an erased value."""


class Notice(NamedTuple):
    """What became of a delivery that is not among the sources.

    Attributes:
        status: `refused`, `held`, `confirmed` (held, and then let through by a person) or `retracted`.
        rows: The number of rows that were retracted, or that a held snapshot would delete.
        kept_at: Where the inbox has put the file, or the address at which it has left an object.
        open: It has not been settled.
    """

    id: int
    source: str
    status: str
    reason: str
    rows: int | None
    kept_at: str | None
    open: bool
    noted_at: dt.datetime


def _select(connection: sa.Connection, name: str, condition: str) -> list[Notice]:
    query = f"""SELECT {", ".join(Notice._fields)} FROM ihc.notices WHERE dataset = :name AND {condition}
                ORDER BY id"""
    return [Notice(*row) for row in sql(connection, query, name=name)]


def list_all(connection: sa.Connection, name: str) -> list[Notice]:
    """Return all of a dataset's notices, oldest first."""
    return _select(connection, name, "true")


def waiting(connection: sa.Connection, name: str) -> list[Notice]:
    """Return the notices that need a person. Removing a file from where the inbox put it settles one."""
    unsettled = _select(connection, name, "open AND status <> 'confirmed'")
    return [notice for notice in unsettled if notice.kept_at is None or _is_still_there(notice.kept_at)]


def _is_still_there(kept_at: str) -> bool:
    return is_address(kept_at) or Path(kept_at).exists()  # For an address, see `settle_inbox`.


def confirmed(connection: sa.Connection, name: str) -> list[Notice]:
    """Return the held snapshots that a person has let through, and that have not come again yet."""
    return _select(connection, name, "open AND status = 'confirmed'")


def confirmed_deletions(connection: sa.Connection, name: str, source: str) -> int:
    """Return how many rows a person has allowed this source to delete.

    It may delete no more than that, since the next snapshot of the same name may be another one.
    """
    allowed = [notice.rows or 0 for notice in confirmed(connection, name) if notice.source == source]
    return max(allowed, default=0)


def add_refusal(
    connection: sa.Connection, name: str, source: str, error: InputError, kept_at: Location | None = None
) -> None:
    """Record that a delivery was refused or is held, which also ends any confirmation for its source.

    The same refusal again, as each poll of a source would give, adds no second notice.
    """
    end_confirmation = """UPDATE ihc.notices SET open = false
                          WHERE open AND (dataset, source, status) = (:name, :source, 'confirmed')"""
    sql(connection, end_confirmation, name=name, source=storable_text(source))
    sql(
        connection,
        """INSERT INTO ihc.notices (dataset, source, status, reason, kept_at, rows, open)
           SELECT :name, :source, :status, :reason, :kept_at, :rows, true WHERE NOT EXISTS (
               SELECT FROM ihc.notices WHERE open AND (dataset, source, reason) = (:name, :source, :reason)
               AND status <> 'confirmed' AND kept_at IS NOT DISTINCT FROM :kept_at)""",
        name=name,
        source=storable_text(source),
        status="held" if isinstance(error, HeldError) else "refused",
        reason=storable_text(str(error)).replace("\0", ""),
        rows=error.deleted if isinstance(error, HeldError) else None,
        kept_at=storable_text(str(kept_at)) if kept_at else None,
    )


def add_retraction(connection: sa.Connection, name: str, source: str, rows: int) -> None:
    """Record that a source with so many rows was taken back. Such a notice needs no person."""
    statement = """INSERT INTO ihc.notices (dataset, source, status, reason, rows, open)
                   VALUES (:name, :source, 'retracted', '', :rows, false)"""
    sql(connection, statement, name=name, source=source, rows=rows)


def settle(connection: sa.Connection, name: str, source: str, *, named: bool, snapshot: bool) -> None:
    """Close the notices that a stored delivery makes up for.

    Those are the notices of its own name, and the refusals for which no file waits. But one named part, such
    as a day, does not make up for another. A snapshot also outdates every snapshot that is held.
    """
    sql(
        connection,
        """UPDATE ihc.notices SET open = false WHERE dataset = :name AND open
           AND (source = :source OR (kept_at IS NULL AND status = 'refused' AND (:snapshot OR NOT :named))
                OR (:snapshot AND status <> 'refused'))""",
        name=name,
        source=source,
        named=named,
        snapshot=snapshot,
    )


def settle_refusals(connection: sa.Connection, name: str) -> None:
    """Close the refusals for which no file waits, as is right once a polled source answers again."""
    statement = """UPDATE ihc.notices SET open = false WHERE open
                   AND (dataset, status) = (:name, 'refused') AND kept_at IS NULL"""
    sql(connection, statement, name=name)


def settle_inbox(connection: sa.Connection, name: str, inbox: str, addresses: Sequence[str]) -> None:
    """Close the notices on an inbox in object storage, and on any object but these."""
    statement = """UPDATE ihc.notices SET open = false WHERE dataset = :name AND open
                   AND (source = :inbox OR (kept_at LIKE '%://%' AND kept_at <> ALL(:addresses)))"""
    sql(connection, statement, name=name, inbox=inbox, addresses=list(addresses))


def confirm(connection: sa.Connection, name: str) -> Notice:
    """Let the latest held snapshot be stored when it is next offered, and return its notice."""
    held_snapshots = [notice for notice in waiting(connection, name) if notice.status == "held"]
    if not held_snapshots:
        raise InputError(f"No snapshot of {name} is held. See `ihc sources {name}`.")
    latest = held_snapshots[-1]
    reason = f"It was held, and may delete up to {latest.rows:,} rows."
    statement = "UPDATE ihc.notices SET status = 'confirmed', reason = :reason WHERE id = :id"
    sql(connection, statement, id=latest.id, reason=reason)
    return latest


def erase_reasons(connection: sa.Connection, name: str, values: list[str]) -> None:
    """Replace every reason that quotes one of these values."""
    statement = f"""UPDATE ihc.notices SET reason = 'Its reason was erased.' WHERE dataset = :name
                    AND EXISTS (SELECT FROM unnest(CAST(:values AS text[])) AS value
                                WHERE strpos(reason, left(value, {QUOTED_CHARACTERS})) > 0)"""
    sql(connection, statement, name=name, values=values)
