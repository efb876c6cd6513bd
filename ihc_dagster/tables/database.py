"""The new rows of a database table or query, found by a column that only grows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.connection import Database
from ihc_dagster.tables.positions import decode_position, encode_position
from ihc_dagster.tables.source import Columns, Source, pack_rows
from ihc_dagster.tables.values import to_text

if TYPE_CHECKING:
    from sqlalchemy import BindParameter, ColumnElement, Connection, FromClause, Select

_FETCH_ROWS = 2_000
_NAME_PART = r'"(?:[^"]|"")+"|[^".]+'
_TABLE_NAME = re.compile(rf"(?:({_NAME_PART})\.)?({_NAME_PART})")


@dataclass(frozen=True)
class DatabaseRows(Source):
    """A source whose end is fixed when it is opened.

    Attributes:
        position: What to pass as `after` next time. Known before any row is read; `after` itself when
            there is nothing new.
    """

    position: str | None = None


@dataclass(frozen=True)
class _Feed:
    """The user's table or query, with the cursor column found in it."""

    name: str
    rows: FromClause
    header: list[str]
    cursor: ColumnElement[Any]
    dialect: str

    def bound(self, position: str) -> BindParameter[Any]:
        """Untyped, so that the driver gets back exactly the value that it gave."""
        import sqlalchemy as sa

        value = decode_position(position)
        # As a double, 0.3 is less than the 0.3 of a `real` column; as text it takes the column's type.
        if isinstance(value, float) and self.dialect == "postgresql":
            value = repr(value)
        return sa.bindparam(None, value, type_=sa.types.NullType())

    def select(self, what: ColumnElement[Any], after: str | None) -> Select[Any]:
        import sqlalchemy as sa

        new = self.cursor.is_not(None) if after is None else self.cursor > self.bound(after)
        return sa.select(what).select_from(self.rows).where(new)


def read_database(
    url: str, *, table: str | None = None, query: str | None = None, cursor: str, after: str | None = None
) -> DatabaseRows:
    """The rows whose `cursor` is beyond `after`, in the order of that column.

    Args:
        url: A SQLAlchemy URL.
        table: A table or a view, as `name` or `schema.name`. Give this or `query`.
        query: One SELECT statement.
        cursor: A column in which each new row is greater than all the rows already read.
        after: The `position` of the last read, or None for all rows.
    """
    import sqlalchemy as sa

    database = Database(url)

    def prepare(connection: Connection) -> DatabaseRows:
        feed = _find_feed(connection, database.name, table, query, cursor)
        last = connection.scalar(feed.select(feed.cursor, after).order_by(feed.cursor.desc()).limit(1))
        unplaced = connection.scalar(
            sa.select(sa.func.count()).select_from(feed.rows).where(feed.cursor.is_(None))
        )
        notes = (
            [f"{feed.name}: {cursor!r} is null in {unplaced:,} of its rows, which are not read."]
            if unplaced
            else []
        )
        if last is None:
            return DatabaseRows(feed.name, feed.header, list, notes, after)
        position = encode_position(last, f"{feed.name}, column {cursor!r}")
        statement = (
            feed.select(sa.literal_column("*"), after)
            .where(feed.cursor <= feed.bound(position))
            .order_by(feed.cursor, *_tie_breakers(connection, feed, table))
        )

        def read(connection: Connection) -> Iterator[Columns]:
            with connection.execution_options(yield_per=_FETCH_ROWS).execute(statement) as result:
                rows = enumerate((list(map(to_text, row)) for row in result), 1)
                yield from pack_rows(rows, f"{feed.name}, new row", feed.header)

        return DatabaseRows(feed.name, feed.header, lambda: database.stream(read), notes, position)

    return database.fetch(prepare)


def _find_feed(connection: Connection, name: str, table: str | None, query: str | None, cursor: str) -> _Feed:
    import sqlalchemy as sa

    rows: FromClause
    if table and not query:
        schema, own = _split_table_name(table)
        name, rows = f"{name}, table {table}", sa.table(own, schema=schema)
    elif query and not table:
        # A colon would start a parameter, and a closing comment would swallow our bracket.
        text = query.strip().rstrip(";").replace(":", r"\:") + "\n"
        name, rows = f"{name}, query", sa.text(text).columns().subquery("source")
    else:
        raise InputError(f"{name}: give either a table or a query.")
    nothing: Select[Any] = sa.select(sa.literal_column("*")).select_from(rows).where(sa.false())
    with connection.execute(nothing) as result:
        header = [str(key) for key in result.keys()]  # noqa: SIM118 (a result is not a mapping)
    limits.check_columns(name, len(header))
    matches = [key for key in header if key == cursor] or [
        key for key in header if key.lower() == cursor.lower()
    ]
    if len(matches) != 1:
        raise InputError(
            f"{name}: the cursor {cursor!r} must name exactly one of its columns: "
            f"{', '.join(map(repr, header))}."
        )
    return _Feed(name, rows, header, sa.column(matches[0]), connection.dialect.name)


def _split_table_name(table: str) -> tuple[str | None, str]:
    def unquote(part: str) -> str:
        return part[1:-1].replace('""', '"') if part.startswith('"') else part

    match = _TABLE_NAME.fullmatch(table)
    if match is None:
        raise InputError(f'{table!r} is not a table name. Write name, schema.name or "a.name.with.dots".')
    return unquote(match[1]) if match[1] else None, unquote(match[2])


def _tie_breakers(connection: Connection, feed: _Feed, table: str | None) -> list[ColumnElement[Any]]:
    """The primary key, or else every column; as text, since not every type has an order."""
    import sqlalchemy as sa

    if table:
        schema, own = _split_table_name(table)
        with suppress(sa.exc.NoSuchTableError, NotImplementedError):
            if key := sa.inspect(connection).get_pk_constraint(own, schema)["constrained_columns"]:
                return [sa.column(name) for name in key]
    return [sa.cast(sa.column(name), sa.Text) for name in feed.header if feed.header.count(name) == 1]
