"""The store as a Dagster resource."""

from contextlib import AbstractContextManager
from pathlib import Path

import dagster as dg
from pydantic import Field

from ihc_dagster.settings.home import Home
from ihc_dagster.store.database import Database, open_database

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
