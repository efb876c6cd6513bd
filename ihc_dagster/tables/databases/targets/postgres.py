"""A sink's table in PostgreSQL."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import pyarrow as pa
import sqlalchemy as sa
from psycopg import sql

from ihc_dagster.tables.databases.names import DIGEST
from ihc_dagster.tables.databases.targets.base import SqlType, Target, TargetColumn, TargetLayout
from ihc_dagster.tables.databases.targets.postgres_views import DroppedView, drop_views, restore_views
from ihc_dagster.tables.values import to_text

MAX_TABLE_COLUMNS = 320
"""PostgreSQL keeps up to 24 bytes of every cell in its row, and a row must fit a page of 8 kB."""


class PostgresTarget(Target):
    """A `Target` that writes by COPY, and keeps the user's views when a column changes its type."""

    has_index = True

    def __init__(
        self, connection: sa.Connection, table: str, dataset: str, columns: list[TargetColumn]
    ) -> None:
        super().__init__(connection, table, dataset, columns)
        self._views: list[DroppedView] = []

    def finish(self) -> None:
        """Make the dropped views again. This follows the rows, so that a materialized view is filled."""
        restore_views(self._connection, self._views)

    def _sql_type(self, arrow_type: pa.DataType) -> SqlType:
        if pa.types.is_decimal(arrow_type):
            return sa.Numeric()
        return sa.Interval() if pa.types.is_duration(arrow_type) else super()._sql_type(arrow_type)

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        return self._compiled(existing) == self._compiled(wanted)

    def prepare(self, location: str) -> TargetLayout:
        """Prepare the table as `Target` does, and give it a replica identity if it has none."""
        layout = super().prepare(location)
        # A database with a publication refuses to delete from a table that has no replica identity.
        lacks_identity = """SELECT relreplident = 'd' AND pg_has_role(relowner, 'USAGE') AND NOT EXISTS (
                           SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)
                       FROM pg_class WHERE oid = :table"""
        if self._connection.scalar(sa.text(lacks_identity), {"table": self._oid(self._table.name)}):
            self._run(f"ALTER TABLE {self._rows_table} REPLICA IDENTITY USING INDEX {self._marker}")
        return layout

    def _oid(self, name: str) -> int | None:
        """Return the object id of a table or a view in our schema, or None if there is none."""
        query = "SELECT to_regclass(concat_ws('.', quote_ident(:schema), quote_ident(:name)))::oid"
        return cast(
            int | None, self._connection.scalar(sa.text(query), {"schema": self._schema, "name": name})
        )

    @property
    def _rows_table(self) -> str:
        """The quoted name of the table that holds the rows. For `PackedTarget` that is not the view."""
        return self._connection.dialect.identifier_preparer.format_table(self._table)

    def _retype_columns(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        changes = (
            f"ALTER {self._quote(name)} TYPE {self._compiled(sql_type)} USING NULL"
            for name, sql_type in wanted.items()
        )
        self._delete_all_rows()
        self._views = drop_views(self._connection, self._oid(self._name), list(wanted))
        self._run(f"ALTER TABLE {self._qualified} {', '.join(changes)}")

    def insert(self, rows: pa.Table) -> None:
        self._copy(zip(*(column.to_pylist() for column in rows.columns), strict=True))

    def _copy(self, rows: Iterable[Sequence[Any]]) -> None:
        """Send rows by COPY, or by INSERT under another driver than psycopg."""
        if self._connection.dialect.driver != "psycopg":
            keys = self._table.c.keys()
            self._connection.execute(
                self._table.insert(), [dict(zip(keys, row, strict=True)) for row in rows]
            )
            return
        table = sql.Identifier(*filter(None, (self._schema, self._table.name)))
        names = sql.SQL(", ").join(sql.Identifier(column.name) for column in self._table.c)
        driver: Any = self._connection.connection.driver_connection
        with driver.cursor().copy(sql.SQL("COPY {} ({}) FROM STDIN").format(table, names)) as copy:
            for row in rows:
                copy.write_row(row)


class PackedTarget(PostgresTarget):
    """A sink that is too wide for a table. It is a view, over a table with an array of cells a row."""

    def _define(self, **options: Any) -> sa.Table:
        return sa.Table(
            f"{self._marker}_cells",
            sa.MetaData(),
            sa.Column("cells", sa.ARRAY(sa.Text), nullable=False),
            sa.Column(DIGEST, sa.BigInteger, nullable=False),
            sa.Index(self._marker, DIGEST, unique=True),
            schema=self._schema,
        )

    def is_wanted(self) -> bool:
        """Tell whether the sink should be packed. One that exists keeps its form, whatever its width."""
        if self._oid(self._name) is None:
            return len(self.names) > MAX_TABLE_COLUMNS or self._oid(self._table.name) is not None
        return self._is_ours()

    def _is_ours(self) -> bool:
        reads_ours = """SELECT EXISTS (SELECT FROM pg_depend JOIN pg_rewrite ON objid = pg_rewrite.oid
                        WHERE classid = 'pg_rewrite'::regclass AND ev_class = :view AND refobjid = :table)"""
        oids = {"view": self._oid(self._name), "table": self._oid(self._table.name)}
        return bool(self._connection.scalar(sa.text(reads_ours), oids))

    def _view_query(self) -> str:
        columns = (
            f"CAST(cells[{number}] AS {self._compiled(sql_type)}) AS {self._quote(name)}"
            for number, (name, sql_type) in enumerate(zip(self.names, self.types, strict=True), 1)
        )
        return f"SELECT {', '.join(columns)}, {DIGEST} FROM {self._rows_table}"

    def _create(self) -> None:
        self._table.create(self._connection, checkfirst=True)
        self._run(f"CREATE VIEW {self._qualified} AS {self._view_query()}")

    def _align_columns(self) -> TargetLayout:
        """Give the view the dataset's columns. The table below it never changes its own."""
        existing = self._rename_columns()
        same_types = all(map(self._same_type, existing.values(), self.types))
        if not same_types:
            self._delete_all_rows()
        if not same_types or list(existing) != self.names:
            our_view = self._oid(self._name)
            views = drop_views(self._connection, self._oid(self._table.name), ["cells"])
            self._views = [
                view._replace(query=self._view_query()) if view.oid == our_view else view for view in views
            ]
        return TargetLayout(list(range(len(self.names))), [False] * len(self.names))

    def insert(self, rows: pa.Table) -> None:
        *columns, digests = (column.to_pylist() for column in rows.columns)
        cells = (list(map(_literal, row)) for row in zip(*columns, strict=True))
        self._copy(zip(cells, digests, strict=True))


def _literal(value: object) -> str | None:
    """Return the text that PostgreSQL casts to this value."""
    if isinstance(value, bytes):
        return "\\x" + value.hex()
    if isinstance(value, float):
        return repr(value)
    return None if value is None else to_text(value)


def postgres_target(
    connection: sa.Connection, table: str, dataset: str, columns: list[TargetColumn]
) -> Target:
    """Choose between a plain table and a packed one."""
    packed = PackedTarget(connection, table, dataset, columns)
    return packed if packed.is_wanted() else PostgresTarget(connection, table, dataset, columns)
