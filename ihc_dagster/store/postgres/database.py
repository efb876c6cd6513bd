"""Opens the store's database, which is either the user's own PostgreSQL or the embedded one."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.settings.home import Home
from ihc_dagster.store.postgres.server import embedded_server
from ihc_dagster.store.postgres.upgrade import upgrade_schema

_CONNECT_SECONDS = 10


class Database:
    """A pool of connections to the store. Each of them knows the home folder: see `home_of`."""

    def __init__(self, url: str, home: Home | None = None) -> None:
        self.url = _parse_url(url)
        connect_args: dict[str, str | int] = {"client_encoding": "utf8"}
        if "connect_timeout" not in self.url.query:
            connect_args["connect_timeout"] = _CONNECT_SECONDS
        self.engine = sa.create_engine(
            self.url.set(drivername="postgresql+psycopg"),
            pool_pre_ping=True,
            hide_parameters=True,
            execution_options={"home": home},
            connect_args=connect_args,
        )

    def address(self, driver: str = "postgresql") -> str:
        """Return the URL with its password. Never log it."""
        return self.url.set(drivername=driver).render_as_string(hide_password=False)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """Give a connection that sees one moment of the store, whatever a run commits meanwhile."""
        with self.engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection:
            yield connection

    def migrate(self) -> None:
        """Bring the schema up to date. As the first use of the database, this also reports a bad address."""
        try:
            with self.engine.begin() as connection:
                upgrade_schema(connection)
        except sa.exc.DBAPIError as error:
            first_line = str(error.orig).split("\n")[0]
            cause = " ".join(first_line.split())
            address = self.url.set(query={}).render_as_string()
            raise InputError(
                f"Cannot use the database at {address}: {cause}. Check IHC_DATABASE_URL."
            ) from None


def _parse_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("IHC_DATABASE_URL is not a URL. Write postgresql://user:password@host/db.") from None
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("IHC_DATABASE_URL must be a PostgreSQL URL: postgresql://user:password@host/db.")
    if "@" in (url.host or ""):  # That is the rest of a password, which messages would show as the host.
        raise InputError("IHC_DATABASE_URL has more than one @. Write one in a password as %40.")
    return url


def home_of(connection: sa.Connection) -> Home | None:
    """Return the home folder that the connection's `Database` was opened with."""
    home: Home | None = connection.get_execution_options().get("home")
    return home


@contextmanager
def open_database(home: Home, url: str | None = None) -> Iterator[Database]:
    """Open the database at `url`, or else at `IHC_DATABASE_URL`, or else the home's embedded one."""
    with ExitStack() as stack:
        url = url or os.environ.get("IHC_DATABASE_URL")
        if not url and os.environ.get("IHC_EMBEDDED") == "no":
            raise InputError(
                "IHC_DATABASE_URL is not set, and IHC_EMBEDDED=no forbids the embedded database."
            )
        database = Database(url or stack.enter_context(embedded_server(home.path)), home)
        stack.callback(database.engine.dispose)
        database.migrate()
        yield database
