"""A user's table or query, read by a column that grows."""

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
"""So many rows, so much time, or everything."""

_FETCH_ROWS = 2_000
_NAME_PART = r'"(?:[^"]|"")+"|[^".]+'
_TABLE_NAME = re.compile(rf"(?:({_NAME_PART})\.)?({_NAME_PART})")


class Row(NamedTuple):
    cells: list[str]
    below: list[bool]
    """Whether it stands below each of the positions that were asked about."""
    beyond: bool


class Feed:
    """Positions are values of the cursor column, as `positions` writes them. None is before every row.

    Args:
        name: What messages call the database.
        table: A table or a view, as `name` or `schema.name`. Give this or `query`.
        query: One SELECT statement.
        cursor: None where only `everything` is read.
    """

    def __init__(
        self, connection: Connection, name: str, table: str | None, query: str | None, cursor: str | None
    ) -> None:
        import sqlalchemy as sa

        self._connection, self._rows = connection, _rows_of(name, table, query)
        self.name = feed_name(name, table)
        with connection.execute(self._select(sa.literal_column("*")).where(sa.false())) as result:
            self.header = [str(key) for key in result.keys()]  # noqa: SIM118 (a result is not a mapping)
        limits.check_columns(self.name, len(self.header))
        cursor = cursor or self.header[0]
        matches = [key for key in self.header if key == cursor] or [
            key for key in self.header if key.lower() == cursor.lower()
        ]
        if len(matches) != 1:
            raise InputError(
                f"{self.name}: the cursor {cursor!r} must name exactly one of its columns: "
                f"{', '.join(map(repr, self.header))}."
            )
        self.cursor, self.primary_key = matches[0], []
        self._cursor: ColumnElement[Any] = sa.column(self.cursor)
        if table:
            schema, own = split_table_name(table)
            with suppress(sa.exc.NoSuchTableError, NotImplementedError):
                self.primary_key = sa.inspect(connection).get_pk_constraint(own, schema)[
                    "constrained_columns"
                ]

    def _select(self, *what: ColumnElement[Any]) -> Select[Any]:
        import sqlalchemy as sa

        return sa.select(*what).select_from(self._rows)

    def _value(self, position: str) -> BindParameter[Any]:
        """Untyped, so that the driver gets back exactly the value that it gave."""
        import sqlalchemy as sa

        value = decode_position(position)
        # As a double, 0.3 is less than the 0.3 of a `real` column; as text it takes the column's type.
        if isinstance(value, float) and self._connection.dialect.name == "postgresql":
            value = repr(value)
        return sa.bindparam(None, value, type_=sa.types.NullType())

    def _latest(self, skip: int, *conditions: ColumnElement[bool]) -> str | None:
        falling = self._select(self._cursor).where(self._cursor.is_not(None), *conditions)
        value = self._connection.scalar(falling.order_by(self._cursor.desc()).offset(skip).limit(1))
        return None if value is None else encode_position(value, f"{self.name}, column {self.cursor!r}")

    def last(self) -> str | None:
        """The greatest position. Not `infinity`, which every later row would fall short of."""
        last = self._latest(0)
        return self._latest(0, self._cursor < self._value(last)) if last == "text:infinity" else last

    def back_from(self, position: str, look_back: LookBack) -> str | None:
        if not isinstance(look_back, dt.timedelta):
            return (
                None if look_back is None else self._latest(look_back, self._cursor <= self._value(position))
            )
        value = decode_position(position)
        with suppress(ValueError):
            if isinstance(value, str):  # As SQLite keeps its times. The day alone sorts before them.
                return encode_position(str((dt.datetime.fromisoformat(value) - look_back).date()), self.name)
        if not isinstance(value, dt.date):
            raise InputError(f"{self.name}: {self.cursor!r} holds no dates, so give `look_back` in rows.")
        with suppress(OverflowError):
            return encode_position(value - look_back, self.name)
        return None

    def _count(self, condition: ColumnElement[bool]) -> int:
        import sqlalchemy as sa

        return int(self._connection.scalar(self._select(sa.func.count()).where(condition)))

    def count_below(self, position: str | None) -> int:
        return 0 if position is None else self._count(self._cursor < self._value(position))

    def count_from(self, position: str | None) -> int:
        return self._count(self._from(position))

    def count_unplaced(self) -> int:
        return self._count(self._cursor.is_(None))

    def _from(self, position: str | None) -> ColumnElement[bool]:
        return self._cursor.is_not(None) if position is None else self._cursor >= self._value(position)

    def everything(self) -> Iterator[list[str]]:
        import sqlalchemy as sa

        statement = self._select(sa.literal_column("source.*")).order_by(*map(sa.column, self.primary_key))
        with self._connection.execute(statement, execution_options={"yield_per": _FETCH_ROWS}) as result:
            yield from (list(map(typed_text, row)) for row in result)

    def read(self, starts: list[str | None], end: str | None, most: int | None = None) -> Iterator[Row]:
        """The rows from the lowest of `starts` on, in order, and how each stands to `starts` and to `end`."""
        import sqlalchemy as sa

        beyond = sa.true() if end is None else self._cursor > self._value(end)
        tests = [sa.case((test, 1), else_=0) for test in (*(~self._from(start) for start in starts), beyond)]
        # Ties go by the primary key, or else by every column; as text, since not every type has an order.
        ties: list[ColumnElement[Any]] = [sa.column(name) for name in self.primary_key] or [
            sa.cast(sa.column(name), sa.Text) for name in self.header if self.header.count(name) == 1
        ]
        statement = self._select(*tests, sa.literal_column("source.*")).where(
            sa.or_(*map(self._from, starts))
        )
        statement = statement.order_by(self._cursor, *ties).limit(most)
        with self._connection.execute(statement, execution_options={"yield_per": _FETCH_ROWS}) as result:
            for row in result:
                *below, late = map(bool, row[: len(tests)])
                yield Row(list(map(typed_text, row[len(tests) :])), below, late)


def feed_name(database: str, table: str | None) -> str:
    return f"{database}, table {table}" if table else f"{database}, query"


def _rows_of(name: str, table: str | None, query: str | None) -> FromClause:
    import sqlalchemy as sa

    if table and not query:
        schema, own = split_table_name(table)
        return sa.table(own, schema=schema).alias("source")
    if query and not table:
        # A colon would start a parameter, and a closing comment would swallow our bracket.
        text = query.strip().rstrip(";").replace(":", r"\:") + "\n"
        return sa.text(text).columns().subquery("source")
    raise InputError(f"{name}: give either a table or a query.")


def split_table_name(table: str) -> tuple[str | None, str]:
    def unquote(part: str) -> str:
        return part[1:-1].replace('""', '"') if part.startswith('"') else part

    match = _TABLE_NAME.fullmatch(table)
    if match is None:
        raise InputError(f'{table!r} is not a table name. Write name, schema.name or "a.name.with.dots".')
    return unquote(match[1]) if match[1] else None, unquote(match[2])
