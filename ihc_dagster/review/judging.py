"""Judges a dataset again after decisions, in a process of its own, so that no page waits for the engine.

The server writes a dataset's name to that process, and reads back what went wrong, if anything. Run as a
module, this file is the other end.
"""

import json
import os
import subprocess
import sys
import threading
import time
from typing import Self

from ihc_dagster.errors import cause_of
from ihc_dagster.service import open_service
from ihc_dagster.settings import process
from ihc_dagster.settings.home import Home

RETRY_SECONDS = 30
STOP_SECONDS = 60
"""How long a server that is stopping waits for the last decisions to be judged."""


class BackgroundJudge:
    """Works through the datasets that have new decisions, one at a time. Use it as a context manager."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._waiting: dict[str, None] = {}
        self._failures: dict[str, tuple[float, str]] = {}
        """By dataset: when its last attempt failed, and why."""
        self._is_stopping = False
        self._changed = threading.Condition()
        self._process: subprocess.Popen[str] | None = None
        self._thread = threading.Thread(target=self._work, name="judging", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Finish what waits, if that is quick.

        Decisions are in the ledger, so the next run would do it too.
        """
        with self._changed:
            self._is_stopping = True
            self._changed.notify()
        self._thread.join(STOP_SECONDS)
        with self._changed:
            self._waiting.clear()
            if self._process:
                self._process.kill()
                self._process.wait()

    def request(self, name: str) -> None:
        """Have the dataset's waiting decisions applied, unless that has failed a moment ago."""
        with self._changed:
            failure = self._failures.get(name)
            if failure is None or time.monotonic() > failure[0] + RETRY_SECONDS:
                self._waiting[name] = None
                self._changed.notify()

    def problem(self, name: str) -> str | None:
        """Return why the last attempt on this dataset has failed, if it has."""
        failure = self._failures.get(name)
        return failure[1] if failure else None

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_stopping)
                if not self._waiting:
                    return
                name = next(iter(self._waiting))
                del self._waiting[name]
            problem = self._judge(name)
            if problem:
                self._failures[name] = time.monotonic(), problem
            else:
                self._failures.pop(name, None)

    def _judge(self, name: str) -> str | None:
        try:
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    env=os.environ | {"IHC_HOME": str(self._home.path)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    start_new_session=True,  # Ctrl-C is for the server, which then lets this finish.
                )
            assert self._process.stdin and self._process.stdout
            print(json.dumps(name), file=self._process.stdin, flush=True)
            answer = self._process.stdout.readline()
        except OSError as error:
            return cause_of(error)
        problem: str | None = json.loads(answer) if answer else "its process has stopped"
        return problem


def _answer_requests() -> None:
    """Judge each dataset that the server names. This ends when the server does, which closes the pipe."""
    process.tune()
    for line in sys.stdin:
        problem = None
        try:
            with open_service(Home.from_environment(), json.loads(line)) as service:
                service.apply_decisions()
        except Exception as error:
            problem = cause_of(error)
        print(json.dumps(problem), flush=True)


if __name__ == "__main__":
    _answer_requests()
