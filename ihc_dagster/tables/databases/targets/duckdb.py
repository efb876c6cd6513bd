"""A sink's table in DuckDB."""

from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.tables.databases.names import DIGEST
from ihc_dagster.tables.databases.targets.base import SqlType, Target

_CATALOG_NAMES = {"TEXT": "VARCHAR", "BYTEA": "BLOB", "DOUBLE PRECISION": "DOUBLE"}
_INSERT_VIEW = "ihc_rows_to_insert"


class _CatalogType(sa.types.UserDefinedType[Any]):
    """A type as the catalog names it."""

    cache_ok = True

    def __init__(self, name: str) -> None:
        self.name = name

    def get_col_spec(self, **_: Any) -> str:
        return self.name


class DuckDBTarget(Target):
    """A `Target` that asks DuckDB's catalog, since the dialect cannot list columns or indexes."""

    def _catalog(self, fields: str, function: str, order: str = "1") -> list[Any]:
        """Select our table's rows from a catalog function, such as `duckdb_columns`."""
        query = f"""SELECT {fields} FROM {function}() WHERE database_name = current_database()
                    AND lower(schema_name) = lower(coalesce(:schema, current_schema()))
                    AND lower(table_name) = lower(:table) ORDER BY {order}"""
        return list(self._connection.execute(sa.text(query), {"schema": self._schema, "table": self._name}))

    def _is_ours(self) -> bool:
        if (self._marker,) in self._catalog("index_name", "duckdb_indexes"):
            # Version 0.2.0 marked it by an index, under which DuckDB lets no column change.
            index = ".".join(map(self._quote, filter(None, (self._schema, self._marker))))
            self._run(f"DROP INDEX {index}")
            self._connection.execute(sa.schema.SetTableComment(self._table))
            self._connection.commit()
        return any(
            self._marker in (comment or "") for (comment,) in self._catalog("comment", "duckdb_tables")
        )

    def _existing_columns(self) -> dict[str, SqlType]:
        columns = self._catalog("column_name, data_type", "duckdb_columns", "column_index")
        return {name: _CatalogType(sql_type) for name, sql_type in columns if name != DIGEST}

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        name = self._compiled(wanted).removesuffix(" WITHOUT TIME ZONE")
        name = _CATALOG_NAMES.get(name, name).replace("NUMERIC", "DECIMAL").replace(", ", ",")
        return self._compiled(existing) == name

    def _retype_columns(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        for name, sql_type in wanted.items():
            change = f"ALTER {self._quote(name)} TYPE {self._compiled(sql_type)} USING NULL"
            self._run(f"ALTER TABLE {self._qualified} {change}")
        self._delete_all_rows()

    def insert(self, rows: pa.Table) -> None:
        """Let DuckDB read the Arrow table. The dialect would send each row alone, and decimals as floats."""
        driver: Any = self._connection.connection.driver_connection
        driver.register(_INSERT_VIEW, rows)
        names = ", ".join(map(self._quote, [*self.names, DIGEST]))
        self._run(f"INSERT INTO {self._qualified} ({names}) SELECT * FROM {_INSERT_VIEW}")
        driver.unregister(_INSERT_VIEW)
