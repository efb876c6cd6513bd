"""Deliveries that were refused, held or retracted."""

import datetime as dt
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from ihc_dagster.errors import HeldError, InputError
from ihc_dagster.store.database import sql
from ihc_dagster.store.delivery import storable


class Notice(NamedTuple):
    id: int
    source: str
    status: str
    reason: str
    rows: int | None
    """Those that were retracted, or that a held snapshot would delete."""
    kept_at: str | None
    open: bool
    noted_at: dt.datetime


def listed(connection: sa.Connection, name: str, condition: str = "true") -> list[Notice]:
    query = f"""SELECT {", ".join(Notice._fields)} FROM ihc.notices WHERE dataset = :name AND {condition}
                ORDER BY id"""
    return [Notice(*found) for found in sql(connection, query, name=name)]


def waiting(connection: sa.Connection, name: str) -> list[Notice]:
    """Those that need a person. Removing a file from where the inbox put it settles it."""
    found = listed(connection, name, "open AND status <> 'confirmed'")
    return [each for each in found if each.kept_at is None or Path(each.kept_at).exists()]


def refuse(
    connection: sa.Connection, name: str, source: str, error: InputError, kept_at: Path | None = None
) -> None:
    """The same refusal again, as each poll of a source would give, is one notice."""
    spent = """UPDATE ihc.notices SET open = false
               WHERE open AND (dataset, source, status) = (:name, :source, 'confirmed')"""
    sql(connection, spent, name=name, source=storable(source))
    sql(
        connection,
        """INSERT INTO ihc.notices (dataset, source, status, reason, kept_at, rows, open)
           SELECT :name, :source, :status, :reason, :kept_at, :rows, true WHERE NOT EXISTS (
               SELECT FROM ihc.notices WHERE open AND (dataset, source, reason) = (:name, :source, :reason)
               AND status <> 'confirmed' AND kept_at IS NOT DISTINCT FROM :kept_at)""",
        name=name,
        source=storable(source),
        status="held" if isinstance(error, HeldError) else "refused",
        reason=storable(str(error)).replace("\0", ""),
        rows=error.deleted if isinstance(error, HeldError) else None,
        kept_at=kept_at and storable(str(kept_at)),
    )


def retracted(connection: sa.Connection, name: str, source: str, rows: int) -> None:
    statement = """INSERT INTO ihc.notices (dataset, source, status, reason, rows, open)
                   VALUES (:name, :source, 'retracted', '', :rows, false)"""
    sql(connection, statement, name=name, source=source, rows=rows)


def settle(connection: sa.Connection, name: str, source: str, *, named: bool, snapshot: bool) -> None:
    """A delivery has been taken. That settles those of its name and those that no file waits for, and a
    snapshot outdates any that is held. One named part, such as a day, does not make up for another."""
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
    """A polled source answers again. That settles the refusals that no file waits for."""
    statement = """UPDATE ihc.notices SET open = false WHERE open
                   AND (dataset, status) = (:name, 'refused') AND kept_at IS NULL"""
    sql(connection, statement, name=name)


def confirm(connection: sa.Connection, name: str) -> Notice:
    """Let the latest snapshot that is held be taken when it is next offered."""
    held = [each for each in waiting(connection, name) if each.status == "held"]
    if not held:
        raise InputError(f"No snapshot of {name} is held. See `ihc sources {name}`.")
    statement = "UPDATE ihc.notices SET status = 'confirmed', reason = :reason WHERE id = :id"
    sql(
        connection,
        statement,
        id=held[-1].id,
        reason=f"It was held, and may delete up to {held[-1].rows:,} rows.",
    )
    return held[-1]


def confirmed(connection: sa.Connection, name: str) -> list[Notice]:
    return listed(connection, name, "open AND status = 'confirmed'")


def may_delete(connection: sa.Connection, name: str, source: str) -> int:
    """As many rows as a person agreed to, and no more: the next snapshot of that name may be another."""
    return max((each.rows or 0 for each in confirmed(connection, name) if each.source == source), default=0)
