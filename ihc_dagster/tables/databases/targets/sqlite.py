"""Our table in SQLite."""

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.tables.databases.targets.base import SqlType, Target


class SQLiteTarget(Target):
    has_index = True

    def _sql_type(self, arrow: pa.DataType) -> SqlType:
        return sa.UnicodeText() if pa.types.is_decimal(arrow) else super()._sql_type(arrow)

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        return self._compiled(existing) == self._compiled(wanted)

    def _retype(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        """SQLite cannot alter a column, so Alembic makes the table again. Views find it by its name."""
        triggers = sa.text("SELECT sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = :table")
        definitions = self._connection.scalars(triggers, {"table": self._name}).all()
        self._empty()
        self._run("PRAGMA legacy_alter_table = ON")  # Or it checks the views while the table is away.
        with self._alembic().batch_alter_table(self._name, self._schema, recreate="always") as table:
            for name, kind in wanted.items():
                table.alter_column(name, type_=kind)
        self._run("PRAGMA legacy_alter_table = OFF")
        for definition in definitions:
            self._run(definition)
