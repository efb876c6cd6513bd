"""The store as a Dagster resource."""

from contextlib import AbstractContextManager
from pathlib import Path

import dagster as dg

from ihc_dagster.settings.home import Home
from ihc_dagster.store.database import Database, open_database

STORE = "ihc_store"
"""The resource's key."""


class Store(dg.ConfigurableResource):  # type: ignore[type-arg]
    """PostgreSQL: the one at IHC_DATABASE_URL, or else the embedded server under `home`."""

    # The URL is no field: Dagster shows a resource's fields in the UI, and a URL may hold a password.
    home: str

    def open(self) -> AbstractContextManager[Database]:
        return open_database(Home(Path(self.home)))
