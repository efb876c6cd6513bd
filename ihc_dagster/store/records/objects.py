"""The table `objects`: what an inbox in object storage has dealt with. Such an inbox moves nothing."""

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql


def versions(connection: sa.Connection, name: str) -> dict[str, str]:
    """Return, by address, the version of each object that was taken or refused."""
    query = "SELECT address, version FROM ihc.objects WHERE dataset = :name"
    return {line.address: line.version for line in sql(connection, query, name=name)}


def add(connection: sa.Connection, name: str, address: str, version: str) -> None:
    statement = """INSERT INTO ihc.objects (dataset, address, version) VALUES (:name, :address, :version)
                   ON CONFLICT (dataset, address) DO UPDATE SET version = :version"""
    sql(connection, statement, name=name, address=address, version=version)
