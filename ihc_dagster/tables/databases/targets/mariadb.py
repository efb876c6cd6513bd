"""A sink's table in MariaDB or MySQL."""

import re
import secrets
from typing import Any, cast

import pyarrow as pa
import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from ihc_dagster.tables.databases.connection import ALTERED
from ihc_dagster.tables.databases.names import DIGEST, MAX_NAME_BYTES, sql_names
from ihc_dagster.tables.databases.targets.base import SqlType, Target, TargetColumn, TargetLayout

_MAX_DECIMALS = 30
_mysql: Any = mysql  # Its types have no annotations.
_TEXT: SqlType = _mysql.LONGTEXT()
_TYPES: dict[type[SqlType], SqlType] = {
    sa.BigInteger: _mysql.BIGINT(),
    sa.Boolean: _mysql.TINYINT(1),
    sa.Double: _mysql.DOUBLE(),
    sa.Date: sa.DATE(),
    sa.DateTime: _mysql.DATETIME(fsp=6),
    sa.Time: _mysql.TIME(fsp=6),
    sa.LargeBinary: _mysql.LONGBLOB(),
}


class MariaDBTarget(Target):
    """A `Target` for a database that commits each change of columns at once.

    So no such change may lose a value, and the rows change in one transaction of their own.
    """

    has_index = True

    def __init__(
        self, connection: sa.Connection, table: str, dataset: str, columns: list[TargetColumn]
    ) -> None:
        super().__init__(connection, table, dataset, columns)
        self._pending_types: dict[str, SqlType] = {}

    def prepare(self, location: str) -> TargetLayout:
        # Without it, a value that does not fit is cut short with a mere warning.
        self._run("SET SESSION sql_mode = concat_ws(',', nullif(@@sql_mode, ''), 'STRICT_ALL_TABLES')")
        return super().prepare(location)

    def _sql_names(self, columns: list[str]) -> list[str]:
        """Replace characters beyond U+FFFF, and strip spaces at the end. MariaDB allows neither."""
        plain = [re.sub(r"[^\x01-\uffff]", "_", column) for column in columns]
        return sql_names([name.encode()[:MAX_NAME_BYTES].decode(errors="ignore").rstrip() for name in plain])

    def _sql_type(self, arrow_type: pa.DataType) -> SqlType:
        sql_type = super()._sql_type(arrow_type)
        if (
            isinstance(sql_type, sa.Numeric)
            and pa.types.is_decimal(arrow_type)
            and arrow_type.scale <= _MAX_DECIMALS
        ):
            return cast(SqlType, _mysql.DECIMAL(sql_type.precision, sql_type.scale))
        return _TYPES.get(type(sql_type), _TEXT)

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        details = (getattr(existing, name, None) == getattr(wanted, name, None) for name in ("fsp", "scale"))
        return type(existing) is type(wanted) and all(details)

    def _define(self, **options: Any) -> sa.Table:
        """Ask for InnoDB and utf8mb4. The defaults may lack transactions, and many characters."""
        dialect = self._connection.dialect.name
        return super()._define(**{f"{dialect}_engine": "InnoDB", f"{dialect}_charset": "utf8mb4"})

    def _rename_column(self, old: str, new: str) -> None:
        self._connection.info[ALTERED] = True
        super()._rename_column(old, new)

    def _add_column(self, name: str, sql_type: SqlType) -> None:
        self._connection.info[ALTERED] = True
        super()._add_column(name, sql_type)

    def _retype_columns(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        """Give the columns types that hold the old values too. `finish` gives them their final types."""
        # No row keeps its digest, so all are sent again, also by a later write if this one fails.
        scrambled = f"CAST({DIGEST} ^ {secrets.randbits(62) | 1} AS SIGNED)"
        self._run(f"UPDATE {self._qualified} SET {DIGEST} = {scrambled}")
        interim_types = {name: _type_for_both(existing[name], sql_type) for name, sql_type in wanted.items()}
        self._modify(interim_types)
        self._pending_types = {
            name: sql_type
            for name, sql_type in wanted.items()
            if not self._same_type(interim_types[name], sql_type)
        }

    def finish(self) -> None:
        """Give the retyped columns their final types, now that the old values are gone."""
        if self._pending_types:
            self._modify(self._pending_types)

    def _modify(self, types: dict[str, SqlType]) -> None:
        self._connection.info[ALTERED] = True
        changes = (
            f"MODIFY {self._quote(name)} {self._compiled(sql_type)}" for name, sql_type in types.items()
        )
        self._run(f"ALTER TABLE {self._qualified} {', '.join(changes)}")


def _type_for_both(old: SqlType, new: SqlType) -> SqlType:
    """Return a type that can hold the values of both types."""
    more_digits = isinstance(new, sa.DateTime | sa.Time) and type(old) is type(new)
    if more_digits or (isinstance(old, sa.Integer) and isinstance(new, sa.Float | sa.Numeric)):
        return new
    is_binary = bytes in (old.python_type, new.python_type)
    return _TYPES[sa.LargeBinary] if is_binary else _TEXT
