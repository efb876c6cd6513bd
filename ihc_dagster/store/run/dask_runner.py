"""Keeps the columns' counts on the workers of a `dask.distributed` cluster.

A worker has the counts of some columns, each as one shard. It is sent each batch's codes, answers queries on
the counts, and keeps no row. A shard that is lost with its worker is made again on another, from the
run's table.
"""

import secrets
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, cast

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.table import Follower, TableVersion
from ihc_dagster.engine.runner import Jobs, Result
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Context, Counts
from ihc_dagster.errors import InputError

WAIT_SECONDS = 30
ATTEMPTS = 8
THREADS = 16
_QUERY_METHODS = (
    "groups",
    "totals",
    "of",
    "present",
    "leaders",
    "likeliest",
    "conditional_entropy",
    "divergence",
)
"""The methods of `Counts` that change nothing."""


class ShardName(NamedTuple):
    """What a shard counts. The last two fields are the key of the counts in `State.caches`."""

    dataset: str
    kind: str
    column: int


shards: dict[ShardName, tuple[str, Counts]] = {}
"""On a worker, its counts. Each comes with a version, which changes with every change to the counts."""
_runners: dict[str, "DaskRunner"] = {}
"""In a run, the runner of each dataset. A `_ShardProxy` is pickled with the state, so it cannot hold one."""


class _ShardLostError(Exception):
    """A worker is gone, or lacks the expected version of a shard. The arguments are its kind and column."""


@dataclass(repr=False)
class _ShardCall:
    """A call of a shard's method, to be run on its worker.

    It is one opaque callable, since Dask would otherwise walk the arguments to look for its own collections.

    Attributes:
        version_before: The version that the shard must have, or None to make it with `build`.
    """

    name: ShardName
    version_before: str | None
    version_after: str
    build: Callable[[], Counts]
    method: str
    arguments: tuple[Any, ...]

    def __call__(self) -> list[Any]:
        """Return the answer in a list, or an empty list if the worker lacks the expected version."""
        if self.version_before is None:
            counts = self.build()
        else:
            shard = shards.get(self.name)
            if shard is None or shard[0] != self.version_before:
                return []
            _, counts = shard
        shards[self.name] = "", counts  # If the method fails halfway, no version matches the counts.
        answer = getattr(counts, self.method)(*self.arguments)
        shards[self.name] = self.version_after, counts
        return [answer]


class _ShardProxy(Follower):
    """Stands in for a `Counts` that is on a worker, and sends each call there."""

    def __init__(self, name: ShardName, worker: str, contexts: tuple[Context, ...], first_row: int) -> None:
        super().__init__(first_row)
        self.name = name
        self.worker = worker
        self.target = name.column
        self.contexts = contexts
        self.saved_mark: TableVersion | None = None
        self._version: str | None = None

    def _call(self, method: str, *arguments: Any) -> Any:
        new_version = self._version if method in _QUERY_METHODS and self._version else secrets.token_hex(8)
        build = partial(Counts, self.target, self.contexts, entropies=self.name.kind == "pairs")
        call = _ShardCall(self.name, self._version, new_version, build, method, arguments)
        answer = _runners[self.name.dataset].run_on_worker(call, self.worker)
        self._version = new_version
        return answer

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method not in _QUERY_METHODS:
            raise AttributeError(method)
        return partial(self._call, method)

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        """Send the codes of some rows to the worker. Counts do not need the rows' numbers."""
        self._call("update", rows[:0], values.copy(), sign)

    def save(self, mark: TableVersion) -> None:
        """Have the worker remember its counts as they are now, to measure drift against."""
        self._call("save", mark)
        self.saved_mark = mark


class DaskRunner:
    """The engine's `Runner` for a cluster, which also makes one dataset's counts. It is a context manager.

    Args:
        dataset: A name that tells the dataset from all others that use the cluster.
    """

    def __init__(self, address: str, dataset: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('`scheduler` needs Dask. Install the extra: pip install ".[dask]"') from None
        warnings.filterwarnings("ignore", "Sending large graph", module="distributed")  # Each is a batch.
        try:
            self._client = Client(address, timeout=WAIT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach the Dask scheduler at {address}: {error}") from None
        self.address = f"{address} {dataset}"
        self._dataset = dataset
        self._waiters = ThreadPoolExecutor(THREADS)

    def __enter__(self) -> Self:
        _runners[self._dataset] = self
        return self

    def __exit__(self, *_: object) -> None:
        del _runners[self._dataset]
        self._client.close()
        self._waiters.shutdown(wait=False)

    def _workers(self) -> list[str]:
        """Return the workers' addresses, and wait for one if there is none."""
        if not self._client.nthreads():
            try:
                self._client.wait_for_workers(1, timeout=WAIT_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The Dask scheduler has had no worker for {WAIT_SECONDS} seconds."
                ) from None
        return sorted(self._client.nthreads())

    def counts(self, kind: str, target: int, contexts: tuple[Context, ...], first_row: int) -> Counts:
        """Return new counts for a column. Columns go to the workers in turn."""
        workers = self._workers()
        offset = len(workers) // 2 if kind == "pairs" else 0  # A column's two kinds go to different workers.
        worker = workers[(target + offset) % len(workers)]
        return cast(Counts, _ShardProxy(ShardName(self._dataset, kind, target), worker, contexts, first_row))

    def run_on_worker(self, call: _ShardCall, worker: str) -> Any:
        """Return the call's answer, or raise `_ShardLostError`."""
        future = self._client.submit(call, key=f"{call.method}-{secrets.token_hex(16)}", workers=[worker])
        waiter = self._waiters.submit(future.result)  # Dask's own timeout is not reliable.
        while not wait([waiter], timeout=1).done:
            if worker not in self._client.nthreads():  # The task would wait for that worker for ever.
                future.cancel()
        answer = []
        with suppress(CancelledError):
            answer = waiter.result()
        if not answer:
            raise _ShardLostError(call.name.kind, call.name.column)
        return answer[0]

    def map(
        self, task: Callable[..., Result], state: State, jobs: Jobs, rows: int | None = None
    ) -> dict[int, Result]:
        """Run a task for each column in threads of this process, and try again where a shard is lost."""

        def run(column: int) -> Result:
            for _ in range(ATTEMPTS):  # The task starts over, since new counts number their groups anew.
                try:
                    return task(state, column, *jobs[column])
                except _ShardLostError as lost:
                    state.caches.pop(lost.args, None)
            raise InputError(
                f"Dask's workers have lost the counts of {state.columns[column]} {ATTEMPTS} times."
            )

        with ThreadPoolExecutor(THREADS) as pool:
            return dict(zip(jobs, pool.map(run, jobs), strict=True))
