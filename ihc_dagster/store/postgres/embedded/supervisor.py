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
from .folders import is_still_at
from .locks import open_lock
from .paths import ServerPaths
from .postgres import Postgres, stop

_CHECK_SECONDS = 0.5  # Deleted files are polled for. All else wakes the supervisor at once.


class Supervisor:
    """Starts the server, restarts it if it dies, and stops it when its last user has left."""

    def __init__(self, paths: ServerPaths) -> None:
        self._paths = paths
        self._users = open_lock(paths.users_lock)  # It stays open, so new users wait for our exit.
        self._dismissed = False
        self._wakeups: SimpleQueue[None] = SimpleQueue()  # Unlike an Event, safe in a signal handler.

    def run(self, installation: Path) -> None:
        """Supervise until the last user leaves, a signal comes, or the home is deleted."""
        # Setting handlers also undoes what the user's process ignored or blocked.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, lambda *_: self._dismiss())
        signal.signal(signal.SIGCHLD, lambda *_: self._wakeups.put(None))
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        linux.adopt_orphans()
        postgres = Postgres(self._paths, installation)
        threading.Thread(target=self._await_last_user, daemon=True).start()
        try:
            while self._is_needed():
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
        while self._is_needed():
            status = postmaster.poll()
            if status is not None:
                if was_ready or status in (0, -signal.SIGKILL):
                    return
                raise RuntimeError(f"postgres ended with status {status}")  # A restart would fail too.
            was_ready = was_ready or self._paths.reports_ready()
            if was_ready and not self._paths.socket.exists():  # Somebody emptied /tmp.
                return
            with suppress(Empty):
                self._wakeups.get(timeout=_CHECK_SECONDS)

    def _is_needed(self) -> bool:
        """Tell whether the server has users, and its home is still in place."""
        return not self._dismissed and is_still_at(self._users, self._paths.users_lock)

    def _await_last_user(self) -> None:
        """Block until no user shares the lock any more, and then keep it."""
        fcntl.flock(self._users, fcntl.LOCK_EX)
        self._dismiss()

    def _dismiss(self) -> None:
        self._dismissed = True
        self._wakeups.put(None)


def main(folder: str, installation: str) -> None:
    """Run the supervisor process. Its standard error is the server's log."""
    os.umask(0o022)
    try:
        Supervisor(ServerPaths(Path(folder))).run(Path(installation))
    except (OSError, RuntimeError) as error:
        sys.exit(f"supervisor: error: {error}")
