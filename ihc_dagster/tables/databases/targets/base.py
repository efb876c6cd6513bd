"""A table of ours in any SQLAlchemy database. It is changed in place, so that its views and grants stay."""

import hashlib
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy.types import TypeEngine

from ihc_dagster.errors import InputError
from ihc_dagster.tables.databases.feed import split_table_name
from ihc_dagster.tables.databases.names import DIGEST, renames, sql_names
from ihc_dagster.tables.kinds import Kind, kind_of

SqlType = TypeEngine[Any]
_STEP = 900
_MOST_DIGITS = 38
_TYPES: dict[Kind, type[SqlType]] = {
    Kind.WHOLE: sa.BigInteger,
    Kind.FLOAT: sa.Double,
    Kind.BOOLEAN: sa.Boolean,
    Kind.DATE: sa.Date,
    Kind.TIME: sa.Time,
    Kind.BYTES: sa.LargeBinary,
}


class Column(NamedTuple):
    """A column of the dataset. `aliases` are the other names that it has had."""

    name: str
    type: pa.DataType
    aliases: Collection[str]


class Layout(NamedTuple):
    """For each of the dataset's columns: its position in the table, and whether it has just been added."""

    positions: list[int]
    added: list[bool]


class Target:
    """Call `prepare`, then `digests`, `delete` and `insert`, and last `finish`.

    Attributes:
        names: The SQL name of each column.
        types: The SQL type of each column.
    """

    has_index = False
    """An index on the digests marks the table as ours. Warehouses allow none, so there a comment does."""

    def __init__(self, connection: sa.Connection, table: str, dataset: str, columns: list[Column]) -> None:
        self._connection = connection
        self._label = table
        self._dataset = dataset
        self._columns = columns
        self._schema, self._name = split_table_name(table)
        self._mark = "ihc_" + hashlib.sha256(f"{dataset}\0{self._name}".encode()).hexdigest()[:20]
        self.names = self._sql_names([column.name for column in columns])
        self.types = [self._sql_type(plain_type(column.type)) for column in columns]
        self._table = self._define()

    def prepare(self, place: str) -> Layout:
        """Make the table, or give it the dataset's columns. Columns that are not the dataset's stay.

        Raises:
            InputError: The table is another's. The message starts with `place`.
        """
        if not sa.inspect(self._connection).has_table(self._name, self._schema):
            self._create()
            return Layout(list(range(len(self.names))), [True] * len(self.names))
        if not self._is_ours():
            raise InputError(
                f"{place}: the table {self._label} exists, and was not made for {self._dataset}, so it is"
                " left as it is. Name another table, or drop that one."
            )
        return self._follow()

    def digests(self) -> np.ndarray:
        query = sa.select(self._table.c[DIGEST])
        found = self._connection.execute(query, execution_options={"yield_per": 50_000})
        return np.fromiter(found.scalars(), np.int64)

    def delete(self, digests: np.ndarray) -> None:
        for start in range(0, len(digests), _STEP):
            stale = self._table.c[DIGEST].in_(digests[start : start + _STEP].tolist())
            self._connection.execute(self._table.delete().where(stale))

    def insert(self, rows: pa.Table) -> None:
        """The rows have the dataset's columns, and then their digest."""
        self._connection.execute(self._table.insert(), rows.rename_columns(self._table.c.keys()).to_pylist())

    def finish(self) -> None:
        """Do what has to wait until the rows are written."""

    # What databases differ in.

    def _sql_names(self, columns: list[str]) -> list[str]:
        return sql_names(columns)

    def _sql_type(self, arrow: pa.DataType) -> SqlType:
        """Text stands in for whatever the database would round or lacks."""
        if pa.types.is_decimal(arrow) and arrow.precision <= _MOST_DIGITS:
            return sa.Numeric(_MOST_DIGITS, arrow.scale)
        if pa.types.is_timestamp(arrow):
            return sa.DateTime(timezone=arrow.tz is not None)
        return _TYPES.get(kind_of(arrow), sa.UnicodeText)()

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        """A database may report a type under another name, so only the kind of its values counts."""
        return _values_of(existing) == _values_of(wanted)

    def _is_ours(self) -> bool:
        inspector = sa.inspect(self._connection)
        if self._table.comment:
            comment = inspector.get_table_comment(self._name, self._schema)["text"]
            if self._mark in (comment or ""):
                return True
        return self._mark in {index["name"] for index in inspector.get_indexes(self._name, self._schema)}

    def _existing_columns(self) -> dict[str, SqlType]:
        columns = sa.inspect(self._connection).get_columns(self._name, self._schema)
        return {column["name"]: column["type"] for column in columns if column["name"] != DIGEST}

    def _define(self, **options: Any) -> sa.Table:
        columns = zip(self.names, self.types, strict=True)
        table = sa.Table(
            self._name,
            sa.MetaData(),
            *(sa.Column(name, kind, key=f"c{at}") for at, (name, kind) in enumerate(columns)),
            sa.Column(DIGEST, sa.BigInteger, nullable=False),
            schema=self._schema,
            **options,
        )
        if self.has_index or not self._connection.dialect.supports_comments:
            sa.Index(self._mark, table.c[DIGEST], unique=True)
        else:
            table.comment = f"Kept equal to a cleaned dataset by ihc-dagster, which knows it by {self._mark}."
        return table

    def _create(self) -> None:
        self._table.create(self._connection)

    def _rename(self, old: str, new: str) -> None:
        if self._connection.dialect.name == "mssql":  # It lacks the standard statement.
            self._alembic().alter_column(self._name, old, new_column_name=new, schema=self._schema)
        else:
            self._run(f"ALTER TABLE {self._qualified} RENAME COLUMN {self._quote(old)} TO {self._quote(new)}")

    def _add(self, name: str, kind: SqlType) -> None:
        self._run(f"ALTER TABLE {self._qualified} ADD {self._quote(name)} {self._compiled(kind)}")

    def _retype(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        """Give these columns new types, and see to it that every row is sent again."""
        for name, kind in wanted.items():
            self._run(f"ALTER TABLE {self._qualified} DROP COLUMN {self._quote(name)}")
            self._add(name, kind)
        self._empty()

    # Steps that they share.

    def _follow(self) -> Layout:
        existing = self._follow_renames()
        wanted = dict(zip(self.names, self.types, strict=True))
        added = [name not in existing for name in self.names]
        changed = {
            name: kind
            for name, kind in wanted.items()
            if name in existing and not self._same_type(existing[name], kind)
        }
        for name in (name for name in self.names if name not in existing):
            self._add(name, wanted[name])
        if changed:
            self._retype(changed, existing)
        positions = {name: position for position, name in enumerate(self._existing_columns())}
        return Layout([positions[name] for name in self.names], added)

    def _follow_renames(self) -> dict[str, SqlType]:
        """Returns the table's columns after them."""
        existing = self._existing_columns()
        names, _, aliases = zip(*self._columns, strict=True)
        steps = renames(list(existing), self.names, names, aliases)
        for old, new in steps:
            self._rename(old, new)
        return self._existing_columns() if steps else existing

    def _alembic(self) -> Operations:
        """It knows only the dialects that come with SQLAlchemy."""
        return Operations(MigrationContext.configure(self._connection))

    def _empty(self) -> None:
        self._connection.execute(self._table.delete())

    @property
    def _qualified(self) -> str:
        return ".".join(map(self._quote, filter(None, (self._schema, self._name))))

    def _quote(self, name: str) -> str:
        """Quote a name for `_run`. It doubles a percent sign where the driver needs that."""
        return self._connection.dialect.identifier_preparer.quote(name)

    def _compiled(self, kind: SqlType) -> str:
        return kind.compile(self._connection.dialect)

    def _run(self, statement: str) -> None:
        self._connection.exec_driver_sql(statement)


def plain_type(arrow: pa.DataType) -> pa.DataType:
    """The type of a column's values, in one that databases have."""
    if pa.types.is_dictionary(arrow):
        arrow = arrow.value_type
    if pa.types.is_timestamp(arrow) and arrow.tz:  # Not every database keeps a zone.
        return pa.timestamp(arrow.unit, "UTC")
    return pa.decimal128(_MOST_DIGITS, 0) if arrow == pa.uint64() else arrow


def _values_of(kind: SqlType) -> object:
    if isinstance(kind, sa.Float):
        return float
    if isinstance(kind, sa.Numeric) and kind.scale:
        return kind.scale
    if isinstance(kind, sa.Numeric | sa.Integer | sa.Boolean):
        return int
    with suppress(NotImplementedError):
        return kind.python_type
    return None
