"""Per-attribute work on a `dask.distributed` cluster.

A task carries its arguments and a place in the ledger, never the history. Each worker keeps a replica
of the dataset, brings it up to that place from PostgreSQL, and builds counts only for the attributes
it is asked about. A worker that is lost is simply rebuilt.
"""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ihc_dagster.engine.runner import Jobs, Result
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError
from ihc_dagster.store import datasets
from ihc_dagster.store.database import Database, sql
from ihc_dagster.store.ledger import Position
from ihc_dagster.store.replica import Replica

WAIT_SECONDS = 30


@dataclass(frozen=True, repr=False)
class Source:
    """Where a worker finds its state. It has no `repr`, since Dask logs the arguments of failed tasks."""

    url: str
    store: str
    """Its identity."""
    name: str
    generation: int
    created: str
    """Tells a dataset from an earlier one of the same name."""
    revision: int


@dataclass
class _Held:
    source: Source
    database: Database
    replica: Replica | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


_held: dict[str, _Held] = {}
_held_lock = threading.Lock()


def _open(source: Source) -> Database:
    database = Database(os.environ.get("IHC_DATABASE_URL") or source.url)
    if database.identity() != source.store:
        database.engine.dispose()
        place = database.url.set(query={}).render_as_string()
        raise InputError(
            f"A Dask worker reaches another store than this run, at {place}."
            " Set the worker's IHC_DATABASE_URL to the run's store."
        )
    return database


def run_task(
    task: Callable[..., Result], source: Source, position: Position, attribute: int, *job: Any
) -> Result:
    """Runs on a worker."""
    with _held_lock:
        if source.name not in _held or _held[source.name].source != source:
            _held[source.name] = _Held(source, _open(source))
        held = _held[source.name]
    with held.lock:
        # Forgotten until it is whole again, in case the database fails midway.
        replica, held.replica = held.replica, None
        if replica is None or replica.position != position:
            with held.database.reading() as connection:
                if replica is None or replica.position > position:
                    replica = Replica(
                        connection, datasets.get(connection, source.name, source.generation), position
                    )
                replica.state.rename(datasets.get(connection, source.name, source.generation).columns)
                replica.catch_up(connection, position)
        held.replica = replica
    return task(replica.state, attribute, *job)


class Cluster:
    """A `Runner`. Use it as a context manager."""

    def __init__(self, address: str, database: Database, replica: Replica) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('`scheduler` needs Dask. Install the extra: pip install ".[dask]"') from None
        dataset, self._replica = replica.dataset, replica
        with database.reading() as connection:
            created = sql(
                connection, "SELECT created_at FROM ihc.datasets WHERE id = :dataset", **dataset.ids
            )
            self._source = Source(
                database.address(),
                database.identity(),
                dataset.name,
                dataset.generation,
                str(created.scalar()),
                dataset.revision,
            )
        try:
            self._client = Client(address, timeout=WAIT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach the Dask scheduler at {address}: {error}") from None
        self._homes: dict[int, str] = {}

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def _place(self, attributes: Jobs) -> None:
        """An attribute stays with its worker, which holds its counts, for as long as that worker lives."""
        if not (workers := sorted(self._client.nthreads())):
            try:
                self._client.wait_for_workers(1, timeout=WAIT_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The Dask scheduler has had no worker for {WAIT_SECONDS} seconds."
                ) from None
            workers = sorted(self._client.nthreads())
        for attribute in attributes:
            if self._homes.get(attribute) not in workers:
                self._homes[attribute] = workers[attribute % len(workers)]

    def map(
        self, task: Callable[..., Result], state: State, jobs: Jobs, rows: int | None = None
    ) -> dict[int, Result]:
        if not jobs:
            return {}
        self._place(jobs)
        futures = [
            self._client.submit(
                _Call(task, self._source, self._replica.position, attribute, job),
                key=f"{task.__name__.strip('_')}-{os.urandom(16).hex()}",
                workers=[self._homes[attribute]],
                allow_other_workers=True,
            )
            for attribute, job in jobs.items()
        ]
        return dict(zip(jobs, self._client.gather(futures), strict=True))


@dataclass(repr=False)
class _Call:
    """One opaque callable: Dask would otherwise walk the arguments, looking for its own collections."""

    task: Callable[..., Any]
    source: Source
    position: Position
    attribute: int
    job: tuple[Any, ...]

    def __call__(self) -> Any:
        return run_task(self.task, self.source, self.position, self.attribute, *self.job)
