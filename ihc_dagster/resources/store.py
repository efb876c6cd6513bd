"""The store as a Dagster resource."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import dagster as dg
import sqlalchemy as sa
from pydantic import Field

from ihc_dagster.service import Database, open_database
from ihc_dagster.settings.home import Home

STORE = "ihc_store"
"""The resource key of the default store."""


class Store(dg.ConfigurableResource):  # type: ignore[type-arg]
    """The PostgreSQL that keeps a dataset.

    Example:
        dataset_definitions("orders.yaml", store=Store(url=dagster.EnvVar("WAREHOUSE_URL")))
    """

    url: str | None = Field(
        default=None,
        repr=False,
        description="Give it as an EnvVar, since the UI shows a plain one. Default: IHC_DATABASE_URL, or"
        " else the embedded server.",
    )
    home: str | None = Field(
        default=None, description="The folder of the embedded server. Default: IHC_HOME."
    )

    def open(self) -> AbstractContextManager[Database]:
        """Connect to the database for the length of a `with` block."""
        return open_database(_home_of(self), self.url)


def _home_of(store: Store) -> Home:
    return Home(Path(store.home)) if store.home else Home.from_environment()


def require_existing(store: Store) -> None:
    """Fail if opening the store would create an embedded database.

    A run in a container of its own would find that empty, and would lose all that it wrote there.
    """
    home = _home_of(store)
    if not store.url and not home.has_store():
        raise dg.Failure(
            f"This run has no store: IHC_DATABASE_URL is not set for it, and {home.path} has no embedded"
            " database. Pass the daemon's IHC_DATABASE_URL to the runs. On one machine, run `ihc status`"
            " once, which creates the embedded database.",
            allow_retries=False,
        )


_open_databases: dict[str | None, tuple[ExitStack, Database]] = {}
_lock = threading.Lock()


class OpenStore(Store):
    """A store that stays open, so that a sensor's tick starts no database session.

    It is only for the code locations of `ihc up`, whose processes are ours alone.
    """

    @contextmanager
    def open(self) -> Iterator[Database]:
        with _lock:
            if self.home not in _open_databases:
                stack = ExitStack()
                _open_databases[self.home] = stack, stack.enter_context(super().open())
            stack, database = _open_databases[self.home]
        try:
            yield database
        except sa.exc.OperationalError:  # Opening it again starts an embedded server that has gone.
            _open_databases.pop(self.home, None)
            stack.close()
            raise
