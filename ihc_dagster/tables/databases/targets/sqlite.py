"""A sink's table in SQLite."""

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.tables.databases.targets.base import SqlType, Target


class SQLiteTarget(Target):
    """A `Target` that keeps decimals as text, since SQLite would round them to floats."""

    has_index = True

    def _sql_type(self, arrow_type: pa.DataType) -> SqlType:
        return sa.UnicodeText() if pa.types.is_decimal(arrow_type) else super()._sql_type(arrow_type)

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        return self._compiled(existing) == self._compiled(wanted)

    def _retype_columns(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        """Have Alembic make the table again, since SQLite cannot alter a column. Views find it by name."""
        # The triggers go with the old table, so they are made again afterwards.
        triggers = sa.text("SELECT sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = :table")
        definitions = self._connection.scalars(triggers, {"table": self._name}).all()
        self._delete_all_rows()
        self._run("PRAGMA legacy_alter_table = ON")  # Or it checks the views while the table is away.
        with self._alembic().batch_alter_table(self._name, self._schema, recreate="always") as table:
            for name, sql_type in wanted.items():
                table.alter_column(name, type_=sql_type)
        self._run("PRAGMA legacy_alter_table = OFF")
        for definition in definitions:
            self._run(definition)
