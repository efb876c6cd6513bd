"""The attributes' counts, sharded over a `dask.distributed` cluster.

A worker holds the counts of some attributes. It is sent each batch's codes, answers questions about them, and
keeps no row. Counts that are lost with their worker are made again on another, from the run's own table.
"""

import secrets
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, cast

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.table import Follower, TableVersion
from ihc_dagster.engine.runner import Jobs, Result
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Context, Counts
from ihc_dagster.errors import InputError

WAIT_SECONDS, ATTEMPTS, THREADS = 30, 8, 16
_QUESTIONS = (
    "groups",
    "totals",
    "of",
    "present",
    "leaders",
    "likeliest",
    "conditional_entropy",
    "divergence",
)

Name = tuple[str, str, int]
"""The dataset, the kind of counts, and their attribute."""

shards: dict[Name, tuple[str, Counts]] = {}
"""On a worker. Each has a version, which changes with every change to it."""
_clusters: dict[str, "DaskRunner"] = {}
"""In a run, by dataset. A `_Shard` is kept with the state, and cannot hold a connection."""


class _LostError(Exception):
    pass


@dataclass(repr=False)
class _Call:
    """One opaque callable: Dask would otherwise walk the arguments, looking for its own collections."""

    name: Name
    versions: tuple[str | None, str]
    build: Callable[[], Counts]
    method: str
    arguments: tuple[Any, ...]

    def __call__(self) -> list[Any]:
        """The answer in a list, or an empty one if the worker lacks this version."""
        before, after = self.versions
        held = (None, self.build()) if before is None else shards.get(self.name)
        if held is None or held[0] != before:
            return []
        counts = held[1]
        shards[self.name] = "", counts  # Until it is whole again.
        answer = getattr(counts, self.method)(*self.arguments)
        shards[self.name] = after, counts
        return [answer]


class _Shard(Follower):
    """Stands for a worker's `Counts`."""

    def __init__(self, name: Name, home: str, contexts: tuple[Context, ...], first_row: int) -> None:
        super().__init__(first_row)
        self.name, self.home, self.target, self.contexts = name, home, name[2], contexts
        self.saved_mark: TableVersion | None = None
        self._version: str | None = None

    def _ask(self, method: str, *arguments: Any) -> Any:
        after = self._version if method in _QUESTIONS and self._version else secrets.token_hex(8)
        build = partial(Counts, self.target, self.contexts, entropies=self.name[1] == "pairs")
        call = _Call(self.name, (self._version, after), build, method, arguments)
        answer, self._version = _clusters[self.name[0]].call(call, self.home), after
        return answer

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method not in _QUESTIONS:
            raise AttributeError(method)
        return partial(self._ask, method)

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        self._ask("update", rows[:0], values.copy(), sign)

    def save(self, mark: TableVersion) -> None:
        self._ask("save", mark)
        self.saved_mark = mark


class DaskRunner:
    """A `Runner`, and the `Keeper` of one dataset's counts. Use it as a context manager."""

    def __init__(self, address: str, dataset: str) -> None:
        """`dataset` tells it from all others that use the cluster."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError('`scheduler` needs Dask. Install the extra: pip install ".[dask]"') from None
        warnings.filterwarnings("ignore", "Sending large graph", module="distributed")  # Each is a batch.
        try:
            self._client = Client(address, timeout=WAIT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach the Dask scheduler at {address}: {error}") from None
        self.address, self._dataset = f"{address} {dataset}", dataset
        self._waiters = ThreadPoolExecutor(THREADS)

    def __enter__(self) -> Self:
        _clusters[self._dataset] = self
        return self

    def __exit__(self, *_: object) -> None:
        del _clusters[self._dataset]
        self._client.close()
        self._waiters.shutdown(wait=False)

    def _workers(self) -> list[str]:
        if not self._client.nthreads():
            try:
                self._client.wait_for_workers(1, timeout=WAIT_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The Dask scheduler has had no worker for {WAIT_SECONDS} seconds."
                ) from None
        return sorted(self._client.nthreads())

    def counts(self, kind: str, target: int, contexts: tuple[Context, ...], first_row: int) -> Counts:
        workers = self._workers()
        home = workers[(target + (kind == "pairs") * (len(workers) // 2)) % len(workers)]
        return cast(Counts, _Shard((self._dataset, kind, target), home, contexts, first_row))

    def call(self, call: _Call, home: str) -> Any:
        future = self._client.submit(call, key=f"{call.method}-{secrets.token_hex(16)}", workers=[home])
        answered, answer = self._waiters.submit(future.result), []  # Dask's own timeout is not reliable.
        while not wait([answered], timeout=1).done:
            if home not in self._client.nthreads():  # Its task would wait for it for ever.
                future.cancel()
        with suppress(CancelledError):
            answer = answered.result()
        if not answer:
            raise _LostError(*call.name[1:])
        return answer[0]

    def map(
        self, task: Callable[..., Result], state: State, jobs: Jobs, rows: int | None = None
    ) -> dict[int, Result]:
        def run(attribute: int) -> Result:
            for _ in range(ATTEMPTS):  # From its start, since new counts number their groups anew.
                try:
                    return task(state, attribute, *jobs[attribute])
                except _LostError as lost:
                    state.caches.pop(lost.args, None)
            raise InputError(
                f"Dask's workers have lost the counts of {state.columns[attribute]} {ATTEMPTS} times."
            )

        with ThreadPoolExecutor(THREADS) as pool:
            return dict(zip(jobs, pool.map(run, jobs), strict=True))
