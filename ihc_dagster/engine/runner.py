"""Where the work on each column runs."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from ihc_dagster.engine.state import State

Result = TypeVar("Result")
Jobs = Mapping[int, tuple[Any, ...]]
"""By column: the further arguments of its task."""
Change = Callable[[State, Any], None]
"""Applies a stage's output to a state."""

THREADED_ROWS = 2000
"""Smaller tasks spend their time in the interpreter, where threads only get in each other's way."""


class Runner(Protocol):
    """Runs one task for each column, in any order and perhaps at once."""

    def map(
        self, task: Callable[..., Result], state: State, jobs: Jobs, rows: int | None = None
    ) -> dict[int, Result]:
        """Return `task(state, column, *arguments)` for each column. A task changes only caches.

        It may run in another process, so it must be a function of a module, and its arguments plain data.
        `rows` says how many rows a task works on, where that is not the batch.
        """

    def follow(self, state: State, change: Change, output: Any) -> None:
        """Hear that `change(state, output)` is about to be applied."""


class Threads:
    """The default runner. It uses threads only for large tasks."""

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads or min(os.cpu_count() or 1, 8)

    def follow(self, state: State, change: Change, output: Any) -> None:
        """Threads share the state itself, so they have no copy to keep up."""

    def map(
        self, task: Callable[..., Result], state: State, jobs: Jobs, rows: int | None = None
    ) -> dict[int, Result]:
        def run(column: int) -> Result:
            return task(state, column, *jobs[column])

        if rows is None:
            rows = len(state) - state.batch_start
        if self._threads == 1 or rows < THREADED_ROWS:
            return {column: run(column) for column in jobs}
        with ThreadPoolExecutor(self._threads) as pool:
            return dict(zip(jobs, pool.map(run, jobs), strict=True))
