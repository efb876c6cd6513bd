"""Runs the columns' tasks on the workers of a `dask.distributed` cluster.

Each worker has a replica of the state (`dask_worker.py`), and keeps its columns. A stage takes one
round trip to each worker, which also brings the changes since the last one. A worker that is new, or has lost
its replica, gets the whole state. Tasks are deterministic, so it does not matter where they run, or how
often.
"""

import pickle
import secrets
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ihc_dagster.engine.records import EncodedBatch, Repairs
from ihc_dagster.engine.runner import Change, Jobs, Result
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError, cause_of
from ihc_dagster.store.run import dask_worker
from ihc_dagster.store.run.dask_worker import Call, Work

if TYPE_CHECKING:
    from distributed import Client

WAIT_SECONDS = 30
ATTEMPTS = 8
MOST_WORKERS = 64
GOLDEN_RATIO = 0.618034


class ClusterError(InputError):
    """The cluster cannot be used."""


def _connect(address: str, seconds: float) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise ClusterError('`scheduler` needs Dask. Install the extra: pip install ".[dask]"') from None
    warnings.filterwarnings("ignore", "Sending large graph", module="distributed")  # Each is a batch.
    try:
        return Client(address, timeout=seconds, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(f"Cannot reach the Dask scheduler at {address}: {error}") from None


def forget(address: str, dataset: str, seconds: float) -> None:
    """Have every worker drop its replica of a dataset."""
    with _connect(address, seconds) as client:
        try:
            client.run(dask_worker.forget, dataset)
        except Exception as error:  # It may be anything that a worker raises, such as a failed import.
            raise ClusterError(f"The workers of {address} cannot be cleared: {cause_of(error)}") from None


def _assign_columns(width: int, workers: int) -> list[int]:
    """Return the worker of each column.

    The columns are shuffled first, since tables often repeat a pattern, such as a name and then its code.

    >>> _assign_columns(8, 2), _assign_columns(4, 4)
    ([0, 1, 0, 1, 1, 0, 1, 0], [0, 2, 1, 3])
    """
    ranks = np.argsort(np.argsort(np.arange(width) * GOLDEN_RATIO % 1))
    return list((ranks * workers // width).tolist())


def _paused_workers(client: "Client") -> set[str]:
    """Return the workers that Dask has paused, because they are short of memory."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return {address for address, worker in workers.items() if worker["status"] == "paused"}


@dataclass
class _Replica:
    """What the runner believes of one worker's replica: its version, and the changes that it lacks."""

    version: str
    changes: list[bytes] = field(default_factory=list)


class DaskRunner:
    """The engine's `Runner` for a cluster. It is a context manager.

    Args:
        dataset: A name that tells the dataset from all others that use the cluster.
        version: Names the state as it is now. Replicas that an earlier run left at this version are used.
        seconds: How long to wait for the scheduler, and for a first worker.
    """

    def __init__(self, address: str, dataset: str, version: str, seconds: float = WAIT_SECONDS) -> None:
        self._dataset = dataset
        self._seconds = seconds
        self._client = _connect(address, seconds)
        try:
            self._replicas = {worker: _Replica(version) for worker in self._workers()}
        except ClusterError:
            self._client.close()
            raise
        self._senders = ThreadPoolExecutor(MOST_WORKERS)
        self._waiters = ThreadPoolExecutor(ATTEMPTS * MOST_WORKERS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()
        self._senders.shutdown(wait=False)
        self._waiters.shutdown(wait=False)

    def _workers(self) -> list[str]:
        """Return the workers' addresses, and wait for one if there is none."""
        if not self._client.nthreads():
            try:
                self._client.wait_for_workers(1, timeout=self._seconds)
            except TimeoutError:
                raise ClusterError(
                    f"The Dask scheduler has had no worker for {self._seconds:g} seconds."
                ) from None
        return sorted(self._client.nthreads())[:MOST_WORKERS]

    def follow(self, state: State, change: Change, output: Any) -> None:
        """Note a change of the state, which each worker gets with its next tasks."""
        changes: list[tuple[Change, Any]] = []
        if isinstance(output, EncodedBatch):  # A delivery may have renamed or added columns.
            changes.append((State.rename, state.all_columns))
        if isinstance(output, Repairs):  # The entries are for the store, and are most of its size.
            output = replace(output, entries=[])
        changes.append((change, output))
        pickles = list(map(pickle.dumps, changes))
        for replica in self._replicas.values():
            if replica.version:  # The others will get the whole state.
                replica.changes += pickles

    def leave_at(self, version: str) -> None:
        """Send the last changes, and name the result, so that the next run can go on from it."""
        calls = {
            worker: Call(self._dataset, replica.version, version, None, replica.changes, None)
            for worker, replica in self._replicas.items()
        }
        with suppress(OSError, ClusterError):  # The next run then sends the whole state.
            list(self._senders.map(self._send, calls, calls.values()))

    def map(
        self, task: Callable[..., Result], state: State, jobs: Jobs, rows: int | None = None
    ) -> dict[int, Result]:
        """Run each column's task on its worker. Those of a worker that has gone are given to the others."""
        results: dict[int, Result] = {}
        for _ in range(ATTEMPTS):
            open_jobs = {column: job for column, job in jobs.items() if column not in results}
            calls = self._calls(state, Work(task, open_jobs, rows))
            answers = list(self._senders.map(self._send, calls, calls.values()))
            for (worker, call), answer in zip(calls.items(), answers, strict=True):
                if answer is None:
                    self._replicas[worker] = _Replica("")
                else:
                    self._replicas[worker] = _Replica(call.version_after)
                    results |= pickle.loads(answer)
            if None not in answers:
                return {column: results[column] for column in jobs}
            self._replicas = {worker: self._replicas.get(worker, _Replica("")) for worker in self._workers()}
        raise ClusterError(f"Dask's workers were lost {ATTEMPTS} times in a row. They may lack memory.")

    def _calls(self, state: State, work: Work) -> dict[str, Call]:
        """Make a call for each worker that has any of the columns.

        A replica without a version gets the whole state.
        """
        calls = {}
        whole_state = None
        worker_of = _assign_columns(len(state.columns), len(self._replicas))
        for number, (worker, replica) in enumerate(self._replicas.items()):
            if number not in worker_of:  # Or its changes would pile up.
                self._replicas[worker] = _Replica("")
            jobs = {column: job for column, job in work.jobs.items() if worker_of[column] == number}
            if not jobs:
                continue
            call = Call(
                dataset=self._dataset,
                version_before=replica.version,
                version_after=secrets.token_hex(8),
                whole_state=None,
                changes=replica.changes,
                work=pickle.dumps(work._replace(jobs=jobs)),
            )
            if not replica.version:
                whole_state = whole_state or dask_worker.pickled_state(state)
                call = replace(call, whole_state=whole_state, changes=[])
            calls[worker] = call
        return calls

    def _send(self, worker: str, call: Call) -> bytes | None:
        """Return the call's answer, or None if the worker is gone or lacks the replica."""
        from distributed import KilledWorker

        future = self._client.submit(call, key=f"ihc-{secrets.token_hex(16)}", workers=[worker])
        waiter = self._waiters.submit(future.result)  # Dask's own timeout is not reliable.
        last_running = time.monotonic()
        while not wait([waiter], timeout=1).done:
            if worker not in self._client.nthreads():  # The task would wait for that worker for ever.
                future.cancel()
            elif worker not in _paused_workers(self._client):
                last_running = time.monotonic()
            elif time.monotonic() - last_running > self._seconds:
                future.cancel()
                raise ClusterError(f"Dask has paused the worker {worker}. Give it more memory.")
        answer: bytes | None = None
        with suppress(CancelledError, KilledWorker):
            answer = waiter.result()
        return answer
