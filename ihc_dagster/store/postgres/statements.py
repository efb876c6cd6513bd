"""Runs SQL statements, and prepares values for them."""

import hashlib
from typing import Any

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine.coded.arrays import Ints


def sql(connection: sa.Connection, statement: str, /, **parameters: Any) -> Any:
    """Run a statement with `:name` parameters. The result is `Any`, since no type can say its shape."""
    return connection.execute(sa.text(statement), parameters)


def sql_many(connection: sa.Connection, statement: str, parameter_sets: list[dict[str, Any]]) -> None:
    """Run a statement once for each set of parameters, if there are any."""
    if parameter_sets:
        connection.execute(sa.text(statement), parameter_sets)


def integer_columns(connection: sa.Connection, query: str, width: int, /, **parameters: Any) -> list[Ints]:
    """Run a query for `width` columns of whole numbers, and return an array for each, sorted by the first.

    The server packs all the numbers into one byte string, which is far quicker than a message for each row.
    """
    names = [f"n{column}" for column in range(width)]
    packed_row = " || ".join(f"int8send({name})" for name in names)
    packing_query = f"SELECT string_agg({packed_row}, '') FROM ({query}) AS found ({', '.join(names)})"
    content = sql(connection, packing_query, **parameters).scalar() or b""
    matrix = np.frombuffer(content, ">i8").astype(np.int64).reshape(-1, width)
    order = np.argsort(matrix[:, 0], kind="stable")
    return list(matrix[order].T.copy())


def driver_cursor(connection: sa.Connection) -> Any:
    """Return a psycopg cursor within the connection's transaction, for COPY and for binary results."""
    if not connection.in_transaction():
        connection.begin()
    return connection.connection.driver_connection.cursor(binary=True)  # type: ignore[union-attr]


def skip_wait_for_disk(connection: sa.Connection) -> None:
    """Let the current transaction commit before it is on the disk. A crash of the server may then undo it."""
    driver_cursor(connection).execute("SET LOCAL synchronous_commit = off")


def checksum(content: bytes) -> bytes:
    """Return the digest that is stored beside a cached value. PostgreSQL's `sha256` gives the same."""
    return hashlib.sha256(content).digest()


def storable_text(text: str) -> str:
    """Replace the characters that UTF-8 cannot encode, as a file's name may have."""
    return text.encode(errors="replace").decode()
