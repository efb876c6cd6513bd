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
_ATOMIC = ("postgresql", "sqlite", "duckdb", "mariadb", "mysql")
"""The databases of which we know what a failed write leaves."""
_CONNECT_SECONDS = "15"
_PLACING = {"host", "port", "dbname", "database", "service", "options"}
"""The parts of a URL's query that say which data is meant."""


class UserDatabase:
    def __init__(self, url: str, *, to_write: bool = False) -> None:
        self._url = _parse(url, to_write=to_write)
        # The query string is left out, since it can hold a password too.
        self.name = self._url.set(query={}).render_as_string(hide_password=True)
        place = self._url.set(drivername=self._url.get_backend_name())._replace(username=None, password=None)
        self.place = place.difference_update_query(set(self._url.query) - _PLACING).render_as_string()

    def fetch(self, work: Callable[[Connection], T]) -> T:
        """What `work` returns, in a transaction that is never committed."""
        return self._run(work, "read", lambda: "Check the URL, and the table or query.")

    def change(self, work: Callable[[Connection], T]) -> T:
        """The same in a transaction that is committed if all of it succeeds."""
        infos: list[dict[Any, Any]] = []

        def aftermath() -> str:
            if infos and self._url.get_backend_name() not in _ATOMIC:
                return "Some of the change may have been committed. The next write makes up for the rest."
            if any(info.get(ALTERED) for info in infos):
                return (
                    "Its columns may have changed, but no row was lost. The next write makes up for the rest."
                )
            return "Nothing in it was changed."

        def whole(connection: Connection) -> T:
            infos.append(connection.info)
            if connection.dialect.name == "sqlite":  # Its driver would leave CREATE and ALTER outside.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            result = work(connection)
            connection.commit()
            return result

        return self._run(whole, "written", aftermath)

    def _run(self, work: Callable[[Connection], T], verb: str, advice: Callable[[], str]) -> T:
        import psycopg
        import sqlalchemy as sa

        try:
            engine = sa.create_engine(self._url, poolclass=sa.NullPool, hide_parameters=True)
            with engine.connect() as connection:
                if engine.driver == "psycopg":
                    from ihc_dagster.tables.databases.postgres_values import keep_values

                    keep_values(connection.connection.driver_connection)
                return work(connection)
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
        secrets = [self._url.password or ""]
        for key, values in self._url.normalized_query.items():
            if any(word in key.lower() for word in ("pass", "pwd", "secret", "token", "odbc_connect")):
                secrets += values
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            message = message.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return message


def _parse(text: str, *, to_write: bool) -> URL:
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
    # SQLite would create a file that is not there.
    if (
        url.get_backend_name() == "sqlite"
        and "uri" not in url.query
        and not (
            url.database not in (None, "", ":memory:") if to_write else Path(url.database or "").is_file()
        )
    ):
        raise InputError(f"{url.database or 'sqlite://'}: there is no such SQLite file. Check the URL.")
    return url
