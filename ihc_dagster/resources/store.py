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
        return open_database(Home(Path(self.home)) if self.home else Home.from_environment(), self.url)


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
