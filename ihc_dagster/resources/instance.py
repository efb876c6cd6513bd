"""Opens Dagster's own instance, whose tables are kept in the same PostgreSQL as the store."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path

import dagster as dg
import sqlalchemy as sa

from ihc_dagster.resources import dagster_internals
from ihc_dagster.service import (
    Database,
)
from ihc_dagster.service.locks import creating_dagster_tables
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import atomic_file

PLUGIN = "ihc_reuse"
SETTINGS = Path(__file__).resolve().parents[1] / "dagster.yaml"


def instance_folder(home: Home) -> Path:
    """Return the folder that `DAGSTER_HOME` should name, and make it on first use."""
    folder = home.folder("dagster")
    if not (folder / "dagster.yaml").exists():
        with atomic_file(folder / "dagster.yaml") as path:
            path.write_text(SETTINGS.read_text())
    return folder


def _export_storage_url(database: Database) -> None:
    """Tell this process and its children where the instance's storage is."""
    url = database.url.set(drivername="postgresql+psycopg2")
    options = list(url.normalized_query.get("options", ()))
    if url.username == "ihc":  # The schema named like the role comes first on its path, and that one is ours.
        options.append("--search_path=public")
    if not os.environ.get("IHC_DATABASE_URL"):
        # An event lost in a crash is reported again from the ledger, so none waits for the disk.
        options.append("--synchronous_commit=off")
    if options:
        url = url.update_query_dict({"options": " ".join(options)})
    os.environ["IHC_DAGSTER_URL"] = url.render_as_string(hide_password=False)


def with_connection_reuse(url: str) -> str:
    """Add the plugin in `connection_reuse.py` to a URL, if SQLAlchemy can find it.

    It finds plugins only in an installed package.
    """
    plugins = {"plugin": PLUGIN} if entry_points(group="sqlalchemy.plugins", name=PLUGIN) else {}
    return sa.make_url(url).update_query_dict(plugins, append=True).render_as_string(hide_password=False)


def _migrate_tables(instance: dg.DagsterInstance, folder: Path) -> None:
    """Bring Dagster's tables up to date, if another version of it last used them."""
    stamp = folder / "version"
    last_version = stamp.read_text() if stamp.exists() else None
    if last_version != dg.__version__:
        if last_version:
            dagster_internals.upgrade_tables(instance)
        with atomic_file(stamp) as path:
            path.write_text(dg.__version__)


@contextmanager
def open_instance(home: Home, database: Database) -> Iterator[dg.DagsterInstance]:
    """Open the instance for runs within this process. Their output goes to the terminal, uncaptured."""
    folder = instance_folder(home)
    _export_storage_url(database)
    no_capture = {
        "module": "dagster.core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    }

    with creating_dagster_tables(database):
        instance = dg.DagsterInstance.local_temp(str(folder), overrides={"compute_logs": no_capture})
        _migrate_tables(instance, folder)
        instance.get_run_records(limit=1)
    with instance:
        pool_connections(instance)
        yield instance


def pool_connections(instance: dg.DagsterInstance) -> None:
    """Keep Dagster from connecting anew for each event, if the instance is ours and not a user's own."""
    if "IHC_DAGSTER_URL" in os.environ:
        dagster_internals.pool_connections(instance)
