"""The table of a sink, in a user's database.

`base.py` has the steps of a write, in SQL that most databases accept. Each kind of database that is tested
has a subclass in a file of its own, for what it does differently.
"""

import sqlalchemy as sa

from ihc_dagster.tables.databases.targets.base import Target, TargetColumn
from ihc_dagster.tables.databases.targets.duckdb import DuckDBTarget
from ihc_dagster.tables.databases.targets.mariadb import MariaDBTarget
from ihc_dagster.tables.databases.targets.postgres import postgres_target
from ihc_dagster.tables.databases.targets.sqlite import SQLiteTarget

__all__ = ["Target", "TargetColumn", "open_target"]

_TARGETS = {"sqlite": SQLiteTarget, "duckdb": DuckDBTarget, "mariadb": MariaDBTarget, "mysql": MariaDBTarget}


def open_target(connection: sa.Connection, table: str, dataset: str, columns: list[TargetColumn]) -> Target:
    """Describe the table that is to hold these columns of the dataset. Nothing is changed yet."""
    if connection.dialect.name == "postgresql":
        return postgres_target(connection, table, dataset, columns)
    return _TARGETS.get(connection.dialect.name, Target)(connection, table, dataset, columns)
