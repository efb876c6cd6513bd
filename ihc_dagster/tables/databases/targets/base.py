"""A sink's table in any SQLAlchemy database. It is changed in place, so that its views and grants stay."""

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
from ihc_dagster.tables.kinds import CellKind, kind_of

SqlType = TypeEngine[Any]
_DELETE_BATCH = 900  # Some databases allow under 1,000 parameters in a statement.
_MAX_DIGITS = 38
_TYPES: dict[CellKind, type[SqlType]] = {
    CellKind.WHOLE: sa.BigInteger,
    CellKind.FLOAT: sa.Double,
    CellKind.BOOLEAN: sa.Boolean,
    CellKind.DATE: sa.Date,
    CellKind.TIME: sa.Time,
    CellKind.BYTES: sa.LargeBinary,
}


class TargetColumn(NamedTuple):
    """A column of the dataset. `aliases` are the other names that it has had."""

    name: str
    type: pa.DataType
    aliases: Collection[str]


class TargetLayout(NamedTuple):
    """Where the dataset's columns are in the sink's table. Both lists have one item for each of them.

    Attributes:
        positions: The column's position in the table.
        added: The column has just been added.
    """

    positions: list[int]
    added: list[bool]


class Target:
    """The table that is kept equal to a dataset.

    Each row carries a digest of its cells, so that a write sends only the rows that differ. Call `prepare`,
    then `digests`, `delete` and `insert`, and last `finish`.

    Attributes:
        names: The SQL name of each column.
        types: The SQL type of each column.
    """

    has_index = False
    """An index on the digests marks the table as ours. Warehouses allow none, so there a comment does."""

    def __init__(
        self, connection: sa.Connection, table: str, dataset: str, columns: list[TargetColumn]
    ) -> None:
        self._connection = connection
        self._table_as_given = table
        self._dataset = dataset
        self._columns = columns
        self._schema, self._name = split_table_name(table)
        self._marker = "ihc_" + hashlib.sha256(f"{dataset}\0{self._name}".encode()).hexdigest()[:20]
        self.names = self._sql_names([column.name for column in columns])
        self.types = [self._sql_type(plain_type(column.type)) for column in columns]
        self._table = self._define()

    def prepare(self, location: str) -> TargetLayout:
        """Make the table, or give it the dataset's columns. Columns that are not the dataset's stay.

        Raises:
            InputError: The table was not made for this dataset. The message starts with `location`.
        """
        if not sa.inspect(self._connection).has_table(self._name, self._schema):
            self._create()
            return TargetLayout(list(range(len(self.names))), [True] * len(self.names))
        if not self._is_ours():
            raise InputError(
                f"{location}: the table {self._table_as_given} exists, and was not made for"
                f" {self._dataset}, so it is left as it is. Name another table, or drop that one."
            )
        return self._align_columns()

    def digests(self) -> np.ndarray:
        """Return the digests of the rows that the table has."""
        query = sa.select(self._table.c[DIGEST])
        result = self._connection.execute(query, execution_options={"yield_per": 50_000})
        return np.fromiter(result.scalars(), np.int64)

    def delete(self, digests: np.ndarray) -> None:
        """Delete the rows with these digests."""
        for start in range(0, len(digests), _DELETE_BATCH):
            stale = self._table.c[DIGEST].in_(digests[start : start + _DELETE_BATCH].tolist())
            self._connection.execute(self._table.delete().where(stale))

    def insert(self, rows: pa.Table) -> None:
        """Add rows, which have the dataset's columns and then their digest."""
        self._connection.execute(self._table.insert(), rows.rename_columns(self._table.c.keys()).to_pylist())

    def finish(self) -> None:
        """Do what has to wait until the rows are written."""

    # The steps that a subclass may override.

    def _sql_names(self, columns: list[str]) -> list[str]:
        return sql_names(columns)

    def _sql_type(self, arrow_type: pa.DataType) -> SqlType:
        """Choose a column's SQL type. Text stands in for whatever the database would round or lacks."""
        if pa.types.is_decimal(arrow_type) and arrow_type.precision <= _MAX_DIGITS:
            return sa.Numeric(_MAX_DIGITS, arrow_type.scale)
        if pa.types.is_timestamp(arrow_type):
            return sa.DateTime(timezone=arrow_type.tz is not None)
        return _TYPES.get(kind_of(arrow_type), sa.UnicodeText)()

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        """Compare types by the class of their values, since a database may report another name."""
        return _value_class(existing) == _value_class(wanted)

    def _is_ours(self) -> bool:
        """Tell whether the existing table bears this dataset's marker, in its comment or an index."""
        inspector = sa.inspect(self._connection)
        if self._table.comment:
            comment = inspector.get_table_comment(self._name, self._schema)["text"]
            if self._marker in (comment or ""):
                return True
        return self._marker in {index["name"] for index in inspector.get_indexes(self._name, self._schema)}

    def _existing_columns(self) -> dict[str, SqlType]:
        columns = sa.inspect(self._connection).get_columns(self._name, self._schema)
        return {column["name"]: column["type"] for column in columns if column["name"] != DIGEST}

    def _define(self, **options: Any) -> sa.Table:
        """Describe the table as it should be, with its marker. This sends nothing to the database."""
        columns = zip(self.names, self.types, strict=True)
        table = sa.Table(
            self._name,
            sa.MetaData(),
            *(
                sa.Column(name, sql_type, key=f"c{position}")
                for position, (name, sql_type) in enumerate(columns)
            ),
            sa.Column(DIGEST, sa.BigInteger, nullable=False),
            schema=self._schema,
            **options,
        )
        if self.has_index or not self._connection.dialect.supports_comments:
            sa.Index(self._marker, table.c[DIGEST], unique=True)
        else:
            table.comment = (
                f"Kept equal to a cleaned dataset by ihc-dagster, which knows it by {self._marker}."
            )
        return table

    def _create(self) -> None:
        self._table.create(self._connection)

    def _rename_column(self, old: str, new: str) -> None:
        if self._connection.dialect.name == "mssql":  # It lacks the standard statement.
            self._alembic().alter_column(self._name, old, new_column_name=new, schema=self._schema)
        else:
            self._run(f"ALTER TABLE {self._qualified} RENAME COLUMN {self._quote(old)} TO {self._quote(new)}")

    def _add_column(self, name: str, sql_type: SqlType) -> None:
        self._run(f"ALTER TABLE {self._qualified} ADD {self._quote(name)} {self._compiled(sql_type)}")

    def _retype_columns(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        """Give these columns new types, and see to it that every row is sent again."""
        for name, sql_type in wanted.items():
            self._run(f"ALTER TABLE {self._qualified} DROP COLUMN {self._quote(name)}")
            self._add_column(name, sql_type)
        self._delete_all_rows()

    # The steps that are built from those.

    def _align_columns(self) -> TargetLayout:
        """Rename, add and retype the columns of the existing table, to fit the dataset's."""
        existing = self._rename_columns()
        wanted = dict(zip(self.names, self.types, strict=True))
        added = [name not in existing for name in self.names]
        changed = {
            name: sql_type
            for name, sql_type in wanted.items()
            if name in existing and not self._same_type(existing[name], sql_type)
        }
        for name in self.names:
            if name not in existing:
                self._add_column(name, wanted[name])
        if changed:
            self._retype_columns(changed, existing)
        positions = {name: position for position, name in enumerate(self._existing_columns())}
        return TargetLayout([positions[name] for name in self.names], added)

    def _rename_columns(self) -> dict[str, SqlType]:
        """Rename columns as the dataset has, and return the table's columns afterwards."""
        existing = self._existing_columns()
        names = [column.name for column in self._columns]
        aliases = [column.aliases for column in self._columns]
        steps = renames(list(existing), self.names, names, aliases)
        for old, new in steps:
            self._rename_column(old, new)
        return self._existing_columns() if steps else existing

    def _alembic(self) -> Operations:
        """Return Alembic's operations. They work only for the dialects that come with SQLAlchemy."""
        return Operations(MigrationContext.configure(self._connection))

    def _delete_all_rows(self) -> None:
        self._connection.execute(self._table.delete())

    @property
    def _qualified(self) -> str:
        return ".".join(map(self._quote, filter(None, (self._schema, self._name))))

    def _quote(self, name: str) -> str:
        """Quote a name for `_run`. It doubles a percent sign where the driver needs that."""
        return self._connection.dialect.identifier_preparer.quote(name)

    def _compiled(self, sql_type: SqlType) -> str:
        return sql_type.compile(self._connection.dialect)

    def _run(self, statement: str) -> None:
        self._connection.exec_driver_sql(statement)


def plain_type(arrow_type: pa.DataType) -> pa.DataType:
    """Map an Arrow type to one that databases have: no dictionary, no zone but UTC, no uint64."""
    if pa.types.is_dictionary(arrow_type):
        arrow_type = arrow_type.value_type
    if pa.types.is_timestamp(arrow_type) and arrow_type.tz:  # Not every database keeps a zone.
        return pa.timestamp(arrow_type.unit, "UTC")
    return pa.decimal128(_MAX_DIGITS, 0) if arrow_type == pa.uint64() else arrow_type


def _value_class(sql_type: SqlType) -> object:
    """Return something that is equal for types with the same values. For decimals it is the scale."""
    if isinstance(sql_type, sa.Float):
        return float
    if isinstance(sql_type, sa.Numeric) and sql_type.scale:
        return sql_type.scale
    if isinstance(sql_type, sa.Numeric | sa.Integer | sa.Boolean):
        return int
    with suppress(NotImplementedError):
        return sql_type.python_type
    return None
