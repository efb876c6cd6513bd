"""What runs on a Dask worker: a replica of each dataset's state, and the tasks of some columns on it.

A replica has all rows as codes, and all texts. It builds counts and indexes only for the columns that it is
asked about, so those are spread over the workers.
"""

import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ihc_dagster.engine.runner import Jobs, Threads
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError
from ihc_dagster.settings.engine_digest import source_digest


@dataclass
class Replica:
    """One dataset's state.

    `version` is None while it is being changed, so a half-made change never counts.
    """

    state: State | None = None
    version: str | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


replicas: dict[str, Replica] = {}


class Work(NamedTuple):
    """The arguments of `Runner.map` for one worker's columns."""

    task: Callable[..., Any]
    jobs: Jobs
    rows: int | None


def pickled_state(state: State) -> bytes:
    """Return all that a new replica needs. It builds its own caches."""
    return pickle.dumps((state.all_columns, state.settings, state.saved() | {"caches": {}}))


def _unpickled_state(data: bytes) -> State:
    columns, settings, saved = pickle.loads(data)
    state = State(columns, settings, len(saved["names"]))
    state.load(saved)
    return state


@dataclass(repr=False)
class Call:
    """One round trip: bring the replica up to date, and then do some work on it.

    It is one opaque callable with pickles in it, since Dask would otherwise walk through all the arguments.

    Attributes:
        whole_state: A state that replaces the replica. Without it, the replica must have `version_before`.
        changes: Pickled pairs of a function and its argument, which are applied to the state in order.
        work: A pickled `Work`, or None.
        source: Names the code of the engine that makes the call.
    """

    dataset: str
    version_before: str
    version_after: str
    whole_state: bytes | None
    changes: Sequence[bytes]
    work: bytes | None
    source: str = field(default_factory=source_digest)

    def __call__(self) -> bytes | None:
        """Return the pickled results by column, or None if the replica is not the expected one."""
        from distributed import get_worker

        if self.source != source_digest():
            raise InputError(
                "A Dask worker has another release of ihc-dagster. Install this one, and restart it."
            )
        replica = replicas.setdefault(self.dataset, Replica())
        with replica.lock:
            if self.whole_state is None and replica.version != self.version_before:
                return None
            replica.version = None
            if self.whole_state is not None:
                replica.state = None  # Or the old and the new would be in memory at once.
                replica.state = _unpickled_state(self.whole_state)
            assert replica.state is not None
            for change, argument in map(pickle.loads, self.changes):
                change(replica.state, argument)

            results = {}
            if self.work:
                task, jobs, rows = pickle.loads(self.work)
                results = Threads(get_worker().state.nthreads).map(task, replica.state, jobs, rows)
            replica.version = self.version_after
        return pickle.dumps(results)


def forget(dataset: str) -> None:
    """Drop this worker's replica of a dataset."""
    replicas.pop(dataset, None)
