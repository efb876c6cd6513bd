"""Our table in DuckDB. Its SQLAlchemy dialect cannot list columns or indexes, so the catalog is asked."""

from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.tables.databases.names import DIGEST
from ihc_dagster.tables.databases.targets.base import SqlType, Target

_OWN_NAMES = {"TEXT": "VARCHAR", "BYTEA": "BLOB", "DOUBLE PRECISION": "DOUBLE"}
_ROWS = "ihc_rows_to_insert"


class _Named(sa.types.UserDefinedType[Any]):
    """A type as the catalog names it."""

    cache_ok = True

    def __init__(self, name: str) -> None:
        self.name = name

    def get_col_spec(self, **_: Any) -> str:
        return self.name


class DuckDBTarget(Target):
    def _catalog(self, fields: str, listing: str, order: str = "1") -> list[Any]:
        query = f"""SELECT {fields} FROM {listing}() WHERE database_name = current_database()
                    AND lower(schema_name) = lower(coalesce(:schema, current_schema()))
                    AND lower(table_name) = lower(:table) ORDER BY {order}"""
        return list(self._connection.execute(sa.text(query), {"schema": self._schema, "table": self._name}))

    def _is_ours(self) -> bool:
        if (self._mark,) in self._catalog("index_name", "duckdb_indexes"):
            # Version 0.2.0 marked it by an index, under which DuckDB lets no column change.
            self._run(f"DROP INDEX {'.'.join(map(self._quote, filter(None, (self._schema, self._mark))))}")
            self._connection.execute(sa.schema.SetTableComment(self._table))
            self._connection.commit()
        return any(self._mark in (comment or "") for (comment,) in self._catalog("comment", "duckdb_tables"))

    def _existing_columns(self) -> dict[str, SqlType]:
        columns = self._catalog("column_name, data_type", "duckdb_columns", "column_index")
        return {name: _Named(kind) for name, kind in columns if name != DIGEST}

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        name = self._compiled(wanted).removesuffix(" WITHOUT TIME ZONE")
        name = _OWN_NAMES.get(name, name).replace("NUMERIC", "DECIMAL").replace(", ", ",")
        return self._compiled(existing) == name

    def _retype(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        for name, kind in wanted.items():
            change = f"ALTER {self._quote(name)} TYPE {self._compiled(kind)} USING NULL"
            self._run(f"ALTER TABLE {self._qualified} {change}")
        self._empty()

    def insert(self, rows: pa.Table) -> None:
        """It reads the Arrow table. The dialect would send each row alone, and decimals as floats."""
        driver: Any = self._connection.connection.driver_connection
        driver.register(_ROWS, rows)
        names = ", ".join(map(self._quote, [*self.names, DIGEST]))
        self._run(f"INSERT INTO {self._qualified} ({names}) SELECT * FROM {_ROWS}")
        driver.unregister(_ROWS)
