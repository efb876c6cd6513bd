"""Reaching PostgreSQL, and bringing its schema up to date."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ihc_dagster.errors import InputError
from ihc_dagster.settings.home import Home, slug
from ihc_dagster.store.server import embedded_server

FORMAT = "6"
"""The newest Alembic revision."""
SCHEMA_LOCK, INTAKE_LOCK, CLEANING_LOCK, RUN_LOCK, SINK_LOCK = range(0x1C0, 0x1C5)
"""The first key of each kind of advisory lock."""
Numbers = NDArray[np.signedinteger[Any]]


def sql(connection: sa.Connection, statement: str, /, **parameters: Any) -> Any:
    """Run a statement with `:name` parameters. No type can say the result's shape."""
    return connection.execute(sa.text(statement), parameters)


def numbers(connection: sa.Connection, query: str, width: int, /, **parameters: Any) -> list[Numbers]:
    """The columns of a query of whole numbers, sorted by the first. Far quicker than a message for
    each row."""
    names = [f"n{place}" for place in range(width)]
    line = " || ".join(f"int8send({name})" for name in names)
    packed = f"SELECT string_agg({line}, '') FROM ({query}) AS found ({', '.join(names)})"
    found = np.frombuffer(sql(connection, packed, **parameters).scalar() or b"", ">i8").astype(np.int64)
    found = found.reshape(-1, width)
    return list(found[np.argsort(found[:, 0], kind="stable")].T.copy())


def driver_cursor(connection: sa.Connection) -> Any:
    """A psycopg cursor within the connection's transaction, for COPY and binary results."""
    if not connection.in_transaction():
        connection.begin()
    return connection.connection.driver_connection.cursor(binary=True)  # type: ignore[union-attr]


def checksum(content: bytes) -> bytes:
    """What is kept beside a cached value, to check it by. It is PostgreSQL's `sha256`."""
    return hashlib.sha256(content).digest()


def shelf_folder(connection: sa.Connection, name: str) -> Path | None:
    """Where the engine's state of a dataset is kept between processes."""
    home = connection.get_execution_options().get("home")
    return home.path / "cache" / slug(name) if home else None


class Database:
    def __init__(self, url: str, home: Home | None = None) -> None:
        try:
            self.url = sa.make_url(url)
        except (sa.exc.ArgumentError, ValueError):
            raise InputError(
                "IHC_DATABASE_URL is not a URL. Write postgresql://user:password@host/db."
            ) from None
        if self.url.get_backend_name() not in ("postgresql", "postgres"):
            raise InputError("IHC_DATABASE_URL must be a PostgreSQL URL: postgresql://user:password@host/db.")
        if "@" in (self.url.host or ""):  # The rest of a password, which messages would take for the host.
            raise InputError("IHC_DATABASE_URL has more than one @. Write one in a password as %40.")
        self.engine = sa.create_engine(
            self.url.set(drivername="postgresql+psycopg"),
            pool_pre_ping=True,
            hide_parameters=True,
            execution_options={"home": home},
            connect_args={"client_encoding": "utf8"}
            | ({} if "connect_timeout" in self.url.query else {"connect_timeout": 10}),
        )

    def address(self, driver: str = "postgresql") -> str:
        """The URL with its password. Never log it."""
        return self.url.set(drivername=driver).render_as_string(hide_password=False)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A connection that sees one moment of the store, whatever a run commits meanwhile."""
        with self.engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection:
            yield connection

    def migrate(self) -> None:
        try:
            with self.engine.begin() as connection:
                if _format(connection) != FORMAT:
                    _upgrade(connection)
        except sa.exc.DBAPIError as error:
            cause = " ".join(str(error.orig).split("\n")[0].split())
            place = self.url.set(query={}).render_as_string()
            raise InputError(
                f"Cannot use the database at {place}: {cause}. Check IHC_DATABASE_URL."
            ) from None


def _format(connection: sa.Connection) -> str | None:
    known = "SELECT count(*) FROM pg_tables WHERE schemaname = 'ihc' AND tablename = 'alembic_version'"
    if not sql(connection, known).scalar():
        return None
    return str(sql(connection, "SELECT version_num FROM ihc.alembic_version").scalar_one())


def _upgrade(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config

    sql(connection, "SELECT pg_advisory_xact_lock(:lock, 0)", lock=SCHEMA_LOCK)
    found = _format(connection)
    if found and int(found) > int(FORMAT):
        raise InputError(f"The store has format {found}, and this version reads up to {FORMAT}. Upgrade ihc.")
    if not sql(connection, "SELECT count(*) FROM pg_namespace WHERE nspname = 'ihc'").scalar():
        sql(connection, "CREATE SCHEMA ihc")
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    command.upgrade(config, "head")


@contextmanager
def open_database(home: Home, url: str | None = None) -> Iterator[Database]:
    """The database at `url`, else at `IHC_DATABASE_URL`, else the home's embedded one."""
    with ExitStack() as stack:
        url = url or os.environ.get("IHC_DATABASE_URL") or stack.enter_context(embedded_server(home.path))
        database = Database(url, home)
        stack.callback(database.engine.dispose)
        database.migrate()
        yield database
