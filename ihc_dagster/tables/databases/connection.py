"""Connecting to a user's database, with errors that never show the password."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import quote

from ihc_dagster.errors import InputError

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection

T = TypeVar("T")

ALTERED = "altered"
"""Marks, in a connection's `info`, that a change of columns has been committed."""
_KNOWN_BACKENDS = ("postgresql", "sqlite", "duckdb", "mariadb", "mysql")
"""The databases of which we know what a failed write leaves."""
_CONNECT_SECONDS = "15"
_IDENTIFYING_PARAMETERS = {"host", "port", "dbname", "database", "service", "options"}
"""The parts of a URL's query that say which data is meant."""


class UserDatabase:
    """A user's database, which is connected to for one piece of work at a time.

    Attributes:
        name: What messages call it: the URL without the password.
        place: The URL without the user, the driver and the tuning. Two URLs of one database have the same.
    """

    def __init__(self, url: str, *, to_write: bool = False) -> None:
        self._url = _parse_url(url, to_write=to_write)
        # The query string is left out, since it can hold a password too.
        self.name = self._url.set(query={}).render_as_string(hide_password=True)
        without_driver = self._url.set(drivername=self._url.get_backend_name())
        anonymous = without_driver._replace(username=None, password=None)
        other_parameters = set(self._url.query) - _IDENTIFYING_PARAMETERS
        self.place = anonymous.difference_update_query(other_parameters).render_as_string()

    def fetch(self, action: Callable[[Connection], T]) -> T:
        """Run `action` in a transaction that is never committed, and return its result."""
        return self._run(action, "read", lambda: "Check the URL, and the table or query.")

    def change(self, action: Callable[[Connection], T]) -> T:
        """Run `action` in a transaction that is committed if it succeeds. An error says what is left."""
        connection_infos: list[dict[Any, Any]] = []  # Stays empty if connecting fails.

        def describe_aftermath() -> str:
            if connection_infos and self._url.get_backend_name() not in _KNOWN_BACKENDS:
                return "Some of the change may have been committed. The next write makes up for the rest."
            if any(info.get(ALTERED) for info in connection_infos):
                return (
                    "Its columns may have changed, but no row was lost. The next write makes up for the rest."
                )
            return "Nothing in it was changed."

        def work_and_commit(connection: Connection) -> T:
            connection_infos.append(connection.info)
            if connection.dialect.name == "sqlite":  # Its driver would leave CREATE and ALTER outside.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            result = action(connection)
            connection.commit()
            return result

        return self._run(work_and_commit, "written", describe_aftermath)

    def _run(self, action: Callable[[Connection], T], verb: str, advice: Callable[[], str]) -> T:
        """Connect and run `action`. A failure becomes "cannot be `verb`", followed by the `advice`."""
        import psycopg
        import sqlalchemy as sa

        try:
            engine = sa.create_engine(self._url, poolclass=sa.NullPool, hide_parameters=True)
            with engine.connect() as connection:
                if engine.driver == "psycopg":
                    from ihc_dagster.tables.databases.postgres_values import register_lossless_loaders

                    register_lossless_loaders(connection.connection.driver_connection)
                return action(connection)
        except InputError:
            raise
        except ImportError as error:
            problem = f"its driver is missing ({error}). Install it, or name another in the URL."
        except (sa.exc.SQLAlchemyError, psycopg.Error, ValueError, TypeError) as error:
            cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            problem = f"cannot be {verb} ({cause}). {advice()}"
        # Raised out here so that the driver's exception is not even attached as the context.
        raise InputError(f"{self.name}: {self._censor(problem)}")

    def _censor(self, message: str) -> str:
        """Replace the URL's secrets in a driver's message, also where they are percent-encoded."""
        secrets = [self._url.password or ""]
        for key, values in self._url.normalized_query.items():
            if any(word in key.lower() for word in ("pass", "pwd", "secret", "token", "odbc_connect")):
                secrets += values
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            message = message.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return message


def _parse_url(text: str, *, to_write: bool) -> URL:
    """Parse a URL, and give PostgreSQL our driver and a timeout. No error repeats the text."""
    import sqlalchemy as sa

    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # After an unescaped @ the rest of a password would pass for the host or the database, and be shown.
    if url is None or (url.password is not None and "@" in f"{url.host}{url.database}"):
        raise InputError(
            "The database URL is not of the form dialect://user:password@host/database. "
            "In a password, write @ as %40."
        )
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg2"):
        url = url.set(drivername="postgresql+psycopg")
    if url.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": _CONNECT_SECONDS})
    if url.get_backend_name() == "sqlite" and "uri" not in url.query:
        _check_sqlite_file(url.database or "", to_write=to_write)
    return url


def _check_sqlite_file(file: str, *, to_write: bool) -> None:
    """Refuse to write to no file, or to read one that is not there, which SQLite would silently create."""
    is_usable = file not in ("", ":memory:") if to_write else Path(file).is_file()
    if not is_usable:
        raise InputError(f"{file or 'sqlite://'}: there is no such SQLite file. Check the URL.")
