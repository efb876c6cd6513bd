"""Keeps a result that is slow to compute, and computes it again in the background when it is out of date."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

Result = TypeVar("Result")

WAIT_SECONDS = 0.25
"""How long a page waits for a new result before it makes do with the last one."""


class Refreshing(Generic[Result]):
    """The latest result of one computation, such as a dataset's review queue."""

    def __init__(self, compute: Callable[[], Result]) -> None:
        self._compute = compute
        self._lock = threading.Lock()
        self._latest: tuple[Hashable, Result] | None = None
        self._running: tuple[Hashable, Future[Result]] | None = None

    def get(self, version: Hashable, *, exact: bool = False) -> Result:
        """Return the result for this version of the data, or an older one if the new one takes long.

        With `exact`, or if there is no older one, wait for the new one.
        """
        while True:
            with self._lock:
                latest = self._latest
                if latest and latest[0] == version:
                    return latest[1]
                if self._running is None:
                    self._running = version, Future()
                    threading.Thread(target=self._run, args=self._running, daemon=True).start()
                running_version, future = self._running
            if latest and not exact and not wait([future], WAIT_SECONDS).done:
                return latest[1]
            result = future.result()
            if running_version == version or not exact:
                return result

    def _run(self, version: Hashable, future: Future[Result]) -> None:
        try:
            result = self._compute()
        except Exception as error:
            self._running = None
            future.set_exception(error)
            return
        with self._lock:
            self._latest = version, result
            self._running = None
        future.set_result(result)
