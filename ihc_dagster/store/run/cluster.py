"""Says which Dask cluster a dataset uses.

A run takes the address from the config and records it. Decisions, retractions and erasures use the recorded
one. So they need no config, and `erase` and `drop` know whose workers hold the dataset's texts.
"""

import logging

import sqlalchemy as sa

from ihc_dagster.store.records import datasets
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.run import dask_runner
from ihc_dagster.store.run.dask_runner import ClusterError, DaskRunner

SHORT_WAIT_SECONDS = 5
"""How long work that can do without the cluster waits for it."""
_log = logging.getLogger(__name__)


def _name_on_cluster(connection: sa.Connection, dataset: DatasetRecord) -> str:
    return f"{dataset.name} {datasets.created_at(connection, dataset).timestamp()}"


def record_scheduler(connection: sa.Connection, dataset: DatasetRecord, scheduler: str | None) -> None:
    """Record the dataset's cluster, and drop its replicas on the previous one."""
    if scheduler != datasets.scheduler(connection, dataset):
        clear_workers(connection, dataset)
        datasets.set_scheduler(connection, dataset, scheduler)


def clear_workers(connection: sa.Connection, dataset: DatasetRecord) -> None:
    """Have the workers drop all that they hold of the dataset, or warn that they could not be told."""
    scheduler = datasets.scheduler(connection, dataset)
    if not scheduler:
        return
    try:
        dask_runner.forget(scheduler, _name_on_cluster(connection, dataset), SHORT_WAIT_SECONDS)
    except ClusterError as error:
        _log.warning("%s. Its workers may hold the values of %s until they restart.", error, dataset.name)


def open_runner(
    connection: sa.Connection, dataset: DatasetRecord, version: str, *, is_required: bool
) -> DaskRunner | None:
    """Connect to the dataset's cluster.

    Return None if it has none, or if one that is not required is down.
    """
    scheduler = datasets.scheduler(connection, dataset)
    if not scheduler:
        return None
    name = _name_on_cluster(connection, dataset)
    if is_required:
        return DaskRunner(scheduler, name, version)
    try:
        return DaskRunner(scheduler, name, version, SHORT_WAIT_SECONDS)
    except ClusterError as error:
        _log.warning("%s. This process does the work itself.", str(error).rstrip("."))
        return None
