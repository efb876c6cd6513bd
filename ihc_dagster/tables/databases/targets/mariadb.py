"""Our table in MariaDB, which commits each change of columns at once.

So no such change may lose a value, and the rows change in one transaction of their own.
"""

import re
import secrets
from typing import Any, cast

import pyarrow as pa
import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from ihc_dagster.tables.databases.connection import ALTERED
from ihc_dagster.tables.databases.names import DIGEST, LONGEST, sql_names
from ihc_dagster.tables.databases.targets.base import Column, Layout, SqlType, Target

_MOST_DECIMALS = 30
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
    has_index = True

    def __init__(self, connection: sa.Connection, table: str, dataset: str, columns: list[Column]) -> None:
        super().__init__(connection, table, dataset, columns)
        self._unfinished: dict[str, SqlType] = {}

    def prepare(self, place: str) -> Layout:
        # Without it, a value that does not fit is cut short with a mere warning.
        self._run("SET SESSION sql_mode = concat_ws(',', nullif(@@sql_mode, ''), 'STRICT_ALL_TABLES')")
        return super().prepare(place)

    def _sql_names(self, columns: list[str]) -> list[str]:
        """A name may hold no character beyond U+FFFF, and may not end in a space."""
        plain = [re.sub(r"[^\x01-\uffff]", "_", column) for column in columns]
        return sql_names([name.encode()[:LONGEST].decode(errors="ignore").rstrip() for name in plain])

    def _sql_type(self, arrow: pa.DataType) -> SqlType:
        kind = super()._sql_type(arrow)
        if isinstance(kind, sa.Numeric) and pa.types.is_decimal(arrow) and arrow.scale <= _MOST_DECIMALS:
            return cast(SqlType, _mysql.DECIMAL(kind.precision, kind.scale))
        return _TYPES.get(type(kind), _TEXT)

    def _same_type(self, existing: SqlType, wanted: SqlType) -> bool:
        details = (getattr(existing, name, None) == getattr(wanted, name, None) for name in ("fsp", "scale"))
        return type(existing) is type(wanted) and all(details)

    def _define(self, **options: Any) -> sa.Table:
        """The server's default engine may have no transactions, and its character set few characters."""
        dialect = self._connection.dialect.name
        return super()._define(**{f"{dialect}_engine": "InnoDB", f"{dialect}_charset": "utf8mb4"})

    def _rename(self, old: str, new: str) -> None:
        self._connection.info[ALTERED] = True
        super()._rename(old, new)

    def _add(self, name: str, kind: SqlType) -> None:
        self._connection.info[ALTERED] = True
        super()._add(name, kind)

    def _retype(self, wanted: dict[str, SqlType], existing: dict[str, SqlType]) -> None:
        """Until the new rows are written, a column has a type that holds the old values too."""
        # No row keeps its digest, so all are sent again, also by a later write if this one fails.
        scrambled = f"CAST({DIGEST} ^ {secrets.randbits(62) | 1} AS SIGNED)"
        self._run(f"UPDATE {self._qualified} SET {DIGEST} = {scrambled}")
        meanwhile = {name: _holding_both(existing[name], kind) for name, kind in wanted.items()}
        self._modify(meanwhile)
        self._unfinished = {n: kind for n, kind in wanted.items() if not self._same_type(meanwhile[n], kind)}

    def finish(self) -> None:
        if self._unfinished:
            self._modify(self._unfinished)

    def _modify(self, types: dict[str, SqlType]) -> None:
        self._connection.info[ALTERED] = True
        changes = (f"MODIFY {self._quote(name)} {self._compiled(kind)}" for name, kind in types.items())
        self._run(f"ALTER TABLE {self._qualified} {', '.join(changes)}")


def _holding_both(old: SqlType, new: SqlType) -> SqlType:
    more_digits = isinstance(new, sa.DateTime | sa.Time) and type(old) is type(new)
    if more_digits or (isinstance(old, sa.Integer) and isinstance(new, sa.Float | sa.Numeric)):
        return new
    is_binary = bytes in (old.python_type, new.python_type)
    return _TYPES[sa.LargeBinary] if is_binary else _TEXT
