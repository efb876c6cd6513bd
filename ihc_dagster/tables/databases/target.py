"""A table of ours in a user's database. It is changed in place, so that its views and grants stay."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy.types import TypeEngine

from ihc_dagster.errors import InputError
from ihc_dagster.tables.databases.feed import split_table_name
from ihc_dagster.tables.kinds import Kind, kind_of

DIGEST = "_ihc_digest"
"""The column by which a row is known to be there already."""
_STEP = 900
_TYPES: dict[Kind, type[TypeEngine[Any]]] = {
    Kind.WHOLE: sa.BigInteger,
    Kind.FLOAT: sa.Double,
    Kind.BOOLEAN: sa.Boolean,
    Kind.DATE: sa.Date,
    Kind.TIME: sa.Time,
    Kind.BYTES: sa.LargeBinary,
}


def sql_type(arrow: pa.DataType, dialect: str) -> TypeEngine[Any]:
    """Text for whatever the database would round or lacks."""
    arrow = arrow.value_type if pa.types.is_dictionary(arrow) else arrow
    kind = Kind.DECIMAL if arrow == pa.uint64() else kind_of(arrow)
    if kind == Kind.DECIMAL and dialect != "sqlite":
        return sa.Numeric() if dialect == "postgresql" else sa.Numeric(38, getattr(arrow, "scale", 0))
    if kind == Kind.MOMENT:
        return sa.DateTime(timezone=arrow.tz is not None)
    if kind == Kind.DURATION and dialect == "postgresql":
        return sa.Interval()
    return _TYPES.get(kind, sa.UnicodeText)()


class Target:
    """It is made if it is not there. An index, named after the dataset and the table, marks it as ours.

    Args:
        former: For a column that was renamed, its earlier names.
    """

    def __init__(
        self,
        connection: sa.Connection,
        place: str,
        table: str,
        dataset: str,
        columns: Mapping[str, TypeEngine[Any]],
        former: Mapping[str, Sequence[str]],
    ) -> None:
        self._connection, (schema, name) = connection, split_table_name(table)
        mark = "ihc_" + hashlib.sha256(f"{dataset}\0{name}".encode()).hexdigest()[:20]
        self._table = sa.Table(
            name,
            sa.MetaData(),
            *(sa.Column(column, kind, key=f"c{at}") for at, (column, kind) in enumerate(columns.items())),
            sa.Column(DIGEST, sa.BigInteger, nullable=False),
            sa.Index(mark, DIGEST, unique=True),
            schema=schema,
        )
        inspector = sa.inspect(connection)
        if not inspector.has_table(name, schema):
            self._table.create(connection)
        elif mark in {index["name"] for index in inspector.get_indexes(name, schema)}:
            self._follow(
                {each["name"]: each["type"] for each in inspector.get_columns(name, schema)}, columns, former
            )
        else:
            raise InputError(
                f"{place}: the table {table} exists, and was not made for {dataset}, so it is left as it is."
                " Name another table, or drop that one."
            )

    def _follow(
        self,
        there: dict[str, TypeEngine[Any]],
        columns: Mapping[str, TypeEngine[Any]],
        former: Mapping[str, Sequence[str]],
    ) -> None:
        """Columns that are not the dataset's stay."""
        alter, dialect = Operations(MigrationContext.configure(self._connection)), self._connection.dialect
        name, schema = self._table.name, self._table.schema
        for column, kind in columns.items():
            old = next(
                (each for each in former.get(column, ()) if each in there and each not in columns), None
            )
            if column not in there and old:
                alter.alter_column(name, old, new_column_name=column, existing_type=there[old], schema=schema)
                there[column] = there.pop(old)
            if column in there and there[column].compile(dialect) != kind.compile(dialect):
                self._connection.execute(self._table.delete())
                alter.drop_column(name, column, schema=schema)
                del there[column]
            if column not in there:
                alter.add_column(name, sa.Column(column, kind), schema=schema)

    def digests(self) -> np.ndarray:
        found = self._connection.execute(
            sa.select(self._table.c[DIGEST]), execution_options={"yield_per": 50_000}
        )
        return np.fromiter(found.scalars(), np.int64)

    def delete(self, digests: np.ndarray) -> None:
        for start in range(0, len(digests), _STEP):
            stale = self._table.c[DIGEST].in_(digests[start : start + _STEP].tolist())
            self._connection.execute(self._table.delete().where(stale))

    def insert(self, rows: Iterable[Sequence[Any]]) -> None:
        """Each ends in its digest."""
        if self._connection.dialect.driver != "psycopg":
            keys = self._table.c.keys()
            self._connection.execute(
                self._table.insert(), [dict(zip(keys, row, strict=True)) for row in rows]
            )
            return
        from psycopg import sql

        table = sql.Identifier(*filter(None, (self._table.schema, self._table.name)))
        names = sql.SQL(", ").join(sql.Identifier(column.name) for column in self._table.c)
        driver: Any = self._connection.connection.driver_connection
        with driver.cursor().copy(sql.SQL("COPY {} ({}) FROM STDIN").format(table, names)) as copy:
            for row in rows:
                copy.write_row(row)
