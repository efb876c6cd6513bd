"""Dagster's own storage, kept in the same PostgreSQL as the store."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as sa

from ihc_dagster.service import (
    Database,
)
from ihc_dagster.service.locks import creating_dagster_tables
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import atomic_file

PLUGIN = "ihc_reuse"
SETTINGS = """\
# Dagster's instance settings. Written once; yours to edit.
storage:
  postgres:
    postgres_url:
      env: IHC_DAGSTER_URL  # set by `ihc`, so that no password is kept here
telemetry:
  enabled: false
nux:
  enabled: false
run_coordinator:
  module: dagster.core.run_coordinator
  class: QueuedRunCoordinator
  config:
    max_concurrent_runs: 8
    dequeue_interval_seconds: 2
sensors:
  use_threads: true  # so that a file is taken and its run launched in the same round
  num_workers: 4
retention:
  sensor:
    purge_after_days:
      skipped: 7
"""


def instance_folder(home: Home) -> Path:
    """What `DAGSTER_HOME` should name. It is made on first use."""
    folder = home.folder("dagster")
    if not (folder / "dagster.yaml").exists():
        with atomic_file(folder / "dagster.yaml") as path:
            path.write_text(SETTINGS)
    return folder


def _announce(database: Database) -> None:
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


def reusing(url: str) -> str:
    """The same with the plugin in `reuse.py`, which SQLAlchemy finds only in an installed package."""
    plugins = {"plugin": PLUGIN} if entry_points(group="sqlalchemy.plugins", name=PLUGIN) else {}
    return sa.make_url(url).update_query_dict(plugins, append=True).render_as_string(hide_password=False)


def _migrate(instance: dg.DagsterInstance, folder: Path) -> None:
    """Bring Dagster's tables up to date, if another version of it last used them."""
    stamp = folder / "version"
    earlier = stamp.read_text() if stamp.exists() else None
    if earlier != dg.__version__:
        if earlier:
            instance.upgrade()
        with atomic_file(stamp) as path:
            path.write_text(dg.__version__)


@contextmanager
def open_instance(home: Home, database: Database) -> Iterator[dg.DagsterInstance]:
    """For runs within this process, whose output is the terminal's and is not captured."""
    folder = instance_folder(home)
    _announce(database)
    no_capture = {
        "module": "dagster.core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    }

    with creating_dagster_tables(database):
        instance = dg.DagsterInstance.local_temp(str(folder), overrides={"compute_logs": no_capture})
        _migrate(instance, folder)
        instance.get_run_records(limit=1)
    with instance:
        pool_connections(instance)
        yield instance


def pool_connections(instance: dg.DagsterInstance) -> None:
    """Dagster connects anew for each event unless told otherwise, which triples the cost of a long run.

    Only for our own instance, and only if this version of Dagster has the call.
    """
    if "IHC_DAGSTER_URL" not in os.environ or not hasattr(instance, "optimize_for_webserver"):
        return
    instance.optimize_for_webserver(statement_timeout=0, pool_recycle=3600, max_overflow=10)
    # For each materialization it also asks whether one of its tables exists, on a second connection.
    events: Any = instance.event_log_storage
    if hasattr(events, "has_table") and not hasattr(events.has_table, "cache_info"):
        events.has_table = cache(events.has_table)
