"""Keeps PostgreSQL running for as long as it has users."""

import fcntl
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from . import linux
from .folders import is_at
from .layout import Layout
from .locks import open_lock
from .postgres import Postgres, stop

_CHECK_SECONDS = 0.5  # For deleted files; everything else wakes the supervisor at once.


class Supervisor:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._users = open_lock(layout.users_lock)  # Never closed: new users must wait for our exit.
        self._dismissed = False
        self._wakeups: SimpleQueue[None] = SimpleQueue()  # Unlike an Event, safe in a signal handler.

    def run(self, installation: Path) -> None:
        # Setting handlers also undoes what the user's process ignored or blocked.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, lambda *_: self._dismiss())
        signal.signal(signal.SIGCHLD, lambda *_: self._wakeups.put(None))
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        linux.adopt_orphans()
        postgres = Postgres(self._layout, installation)
        threading.Thread(target=self._await_last_user, daemon=True).start()
        try:
            while self._needed():
                postmaster = postgres.start()
                try:
                    self._watch(postmaster)
                finally:
                    stop(postmaster)
        finally:
            postgres.remove_sockets()

    def _watch(self, postmaster: subprocess.Popen[bytes]) -> None:
        """Return when this server is no longer needed, or needs replacing."""
        was_ready = False
        while self._needed():
            status = postmaster.poll()
            if status is not None:
                if was_ready or status in (0, -signal.SIGKILL):
                    return
                raise RuntimeError(f"postgres ended with status {status}")  # And would do so again.
            was_ready = was_ready or self._layout.reports_ready()
            if was_ready and not self._layout.socket.exists():  # Somebody emptied /tmp.
                return
            with suppress(Empty):
                self._wakeups.get(timeout=_CHECK_SECONDS)

    def _needed(self) -> bool:
        return not self._dismissed and is_at(self._users, self._layout.users_lock)

    def _await_last_user(self) -> None:
        fcntl.flock(self._users, fcntl.LOCK_EX)
        self._dismiss()

    def _dismiss(self) -> None:
        self._dismissed = True
        self._wakeups.put(None)


def main(folder: str, installation: str) -> None:
    """The process's entry point. Its standard error is the server's log."""
    os.umask(0o022)
    try:
        Supervisor(Layout(Path(folder))).run(Path(installation))
    except (OSError, RuntimeError) as error:
        sys.exit(f"supervisor: error: {error}")
