"""A user's table or query, read in the order of a *cursor column*, whose values grow as rows are added."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.databases.positions import decode_position, encode_position
from ihc_dagster.tables.kinds import typed_text

if TYPE_CHECKING:
    from sqlalchemy import BindParameter, ColumnElement, Connection, FromClause, Select

LookBack = int | dt.timedelta | None
"""How far back to read again: a number of rows, a time, or None for everything."""

_FETCH_ROWS = 2_000
_NAME_PART = r'"(?:[^"]|"")+"|[^".]+'
_TABLE_NAME = re.compile(rf"(?:({_NAME_PART})\.)?({_NAME_PART})")


class FeedRow(NamedTuple):
    """A row that `Feed.read` gives, with how its cursor value compares with the positions asked about.

    Attributes:
        below: For each of the `starts`, whether the row is below it.
        beyond: The row is above the `end`.
    """

    cells: list[str]
    below: list[bool]
    beyond: bool


class Feed:
    """The queries by which a user's table is polled, on an open connection.

    A *position* is a value of the cursor column, as `encode_position` writes it. None is before every row.
    The database makes all comparisons with positions, since only it knows how the column's values sort.

    Args:
        name: What messages call the database.
        table: A table or a view, as `name` or `schema.name`. Give this or `query`.
        query: One SELECT statement.
        cursor: The cursor column. It may be None if only `everything` is read.
    """

    def __init__(
        self, connection: Connection, name: str, table: str | None, query: str | None, cursor: str | None
    ) -> None:
        import sqlalchemy as sa

        self._connection = connection
        self._relation = _relation_of(name, table, query)
        self.name = feed_name(name, table)
        with connection.execute(self._select(sa.literal_column("*")).where(sa.false())) as result:
            self.header = [str(key) for key in result.keys()]  # noqa: SIM118 (a result is not a mapping)
        limits.check_columns(self.name, len(self.header))
        self.cursor = self._find_cursor_column(cursor or self.header[0])
        self._cursor: ColumnElement[Any] = sa.column(self.cursor)
        self.primary_key: list[str] = []
        if table:
            schema, table_name = split_table_name(table)
            with suppress(sa.exc.NoSuchTableError, NotImplementedError):
                constraint = sa.inspect(connection).get_pk_constraint(table_name, schema)
                self.primary_key = constraint["constrained_columns"]

    def _find_cursor_column(self, cursor: str) -> str:
        """Return the header's spelling of the cursor column. Case is ignored if no name is equal."""
        matches = [name for name in self.header if name == cursor]
        if not matches:
            matches = [name for name in self.header if name.lower() == cursor.lower()]
        if len(matches) != 1:
            raise InputError(
                f"{self.name}: the cursor {cursor!r} must name exactly one of its columns: "
                f"{', '.join(map(repr, self.header))}."
            )
        return matches[0]

    def _select(self, *columns: ColumnElement[Any]) -> Select[Any]:
        import sqlalchemy as sa

        return sa.select(*columns).select_from(self._relation)

    def _bound_value(self, position: str) -> BindParameter[Any]:
        """Bind a position without a type, so that the driver gets back exactly the value that it gave."""
        import sqlalchemy as sa

        value = decode_position(position)
        # As a double, 0.3 is less than the 0.3 of a `real` column; as text it takes the column's type.
        if isinstance(value, float) and self._connection.dialect.name == "postgresql":
            value = repr(value)
        return sa.bindparam(None, value, type_=sa.types.NullType())

    def _nth_highest(self, skip: int, *conditions: ColumnElement[bool]) -> str | None:
        """Return the highest position among the rows that meet the conditions, after `skip` rows."""
        query = self._select(self._cursor).where(self._cursor.is_not(None), *conditions)
        value = self._connection.scalar(query.order_by(self._cursor.desc()).offset(skip).limit(1))
        return None if value is None else encode_position(value, f"{self.name}, column {self.cursor!r}")

    def last(self) -> str | None:
        """Return the highest position. `infinity` does not count: every later row would fall short of it."""
        last = self._nth_highest(0)
        if last == "text:infinity":
            return self._nth_highest(0, self._cursor < self._bound_value(last))
        return last

    def back_from(self, position: str, look_back: LookBack) -> str | None:
        """Return the position that lies `look_back` before this one, or None for the very start."""
        if look_back is None:
            return None
        if not isinstance(look_back, dt.timedelta):
            return self._nth_highest(look_back, self._cursor <= self._bound_value(position))
        value = decode_position(position)
        with suppress(ValueError):
            if isinstance(value, str):
                # SQLite keeps times as text. A bare date sorts before that day's times in any format.
                day = (dt.datetime.fromisoformat(value) - look_back).date()
                return encode_position(str(day), self.name)
        if not isinstance(value, dt.date):
            raise InputError(f"{self.name}: {self.cursor!r} holds no dates, so give `look_back` in rows.")
        with suppress(OverflowError):
            return encode_position(value - look_back, self.name)
        return None

    def _count(self, condition: ColumnElement[bool]) -> int:
        import sqlalchemy as sa

        return int(self._connection.scalar(self._select(sa.func.count()).where(condition)))

    def count_below(self, position: str | None) -> int:
        """Count the rows below a position."""
        return 0 if position is None else self._count(self._cursor < self._bound_value(position))

    def count_from(self, position: str | None) -> int:
        """Count the rows at or above a position."""
        return self._count(self._at_or_above(position))

    def count_null_cursors(self) -> int:
        """Count the rows whose cursor value is null, which `read` never gives."""
        return self._count(self._cursor.is_(None))

    def _at_or_above(self, position: str | None) -> ColumnElement[bool]:
        return self._cursor.is_not(None) if position is None else self._cursor >= self._bound_value(position)

    def everything(self) -> Iterator[list[str]]:
        """Yield the cells of all rows, in the order of the primary key if there is one."""
        import sqlalchemy as sa

        statement = self._select(sa.literal_column("source.*")).order_by(*map(sa.column, self.primary_key))
        with self._connection.execute(statement, execution_options={"yield_per": _FETCH_ROWS}) as result:
            yield from (list(map(typed_text, row)) for row in result)

    def read(self, starts: list[str | None], end: str | None, most: int | None = None) -> Iterator[FeedRow]:
        """Yield the rows from the lowest of `starts` on, in order, and `most` of them at most.

        `end` does not stop the reading. It only decides which rows are marked as `beyond`.
        """
        import sqlalchemy as sa

        tests = [~self._at_or_above(start) for start in starts]
        tests.append(sa.true() if end is None else self._cursor > self._bound_value(end))
        flags = [sa.case((test, 1), else_=0) for test in tests]  # Not every database can select a condition.
        statement = (
            self._select(*flags, sa.literal_column("source.*"))
            .where(sa.or_(*map(self._at_or_above, starts)))
            .order_by(self._cursor, *self._tie_breakers())
            .limit(most)
        )
        with self._connection.execute(statement, execution_options={"yield_per": _FETCH_ROWS}) as result:
            for row in result:
                *below, beyond = map(bool, row[: len(flags)])
                yield FeedRow(list(map(typed_text, row[len(flags) :])), below, beyond)

    def _tie_breakers(self) -> list[ColumnElement[Any]]:
        """Order equal positions by the primary key, or else by every column as text, which always sorts."""
        import sqlalchemy as sa

        if self.primary_key:
            return [sa.column(name) for name in self.primary_key]
        return [sa.cast(sa.column(name), sa.Text) for name in self.header if self.header.count(name) == 1]


def feed_name(database: str, table: str | None) -> str:
    """Return what messages call a feed. Without a table it is a query."""
    return f"{database}, table {table}" if table else f"{database}, query"


def _relation_of(name: str, table: str | None, query: str | None) -> FromClause:
    """Return the table or the query as something to select from, under the alias `source`."""
    import sqlalchemy as sa

    if table and not query:
        schema, table_name = split_table_name(table)
        return sa.table(table_name, schema=schema).alias("source")
    if query and not table:
        # A colon would start a parameter, and a closing comment would swallow our bracket.
        text = query.strip().rstrip(";").replace(":", r"\:") + "\n"
        return sa.text(text).columns().subquery("source")
    raise InputError(f"{name}: give either a table or a query.")


def split_table_name(table: str) -> tuple[str | None, str]:
    """Split a name into its schema, if it has one, and its table.

    >>> split_table_name('shop."orders.2025"')
    ('shop', 'orders.2025')
    """

    def unquote(part: str) -> str:
        return part[1:-1].replace('""', '"') if part.startswith('"') else part

    match = _TABLE_NAME.fullmatch(table)
    if match is None:
        raise InputError(f'{table!r} is not a table name. Write name, schema.name or "a.name.with.dots".')
    return unquote(match[1]) if match[1] else None, unquote(match[2])
