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
"""The key of the default one."""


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
        return open_database(Home(Path(self.home)) if self.home else Home.from_environment(), self.url)


_held: dict[str | None, tuple[ExitStack, Database]] = {}
_lock = threading.Lock()


class HeldStore(Store):
    """For a process that is ours alone. It stays open, so that a sensor's tick starts no session."""

    @contextmanager
    def open(self) -> Iterator[Database]:
        with _lock:
            if self.home not in _held:
                stack = ExitStack()
                _held[self.home] = stack, stack.enter_context(super().open())
            stack, database = _held[self.home]
        try:
            yield database
        except sa.exc.OperationalError:  # Opening it again starts an embedded server that has gone.
            _held.pop(self.home, None)
            stack.close()
            raise
