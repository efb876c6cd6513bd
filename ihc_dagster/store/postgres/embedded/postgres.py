"""Creates, starts and stops the PostgreSQL server of one home."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from . import linux
from .account import account_for
from .binaries import has_lz4, runnable_programs
from .folders import is_still_at, make_owned_folder, opened, sync_tree
from .locks import POLL_SECONDS, open_lock, try_lock
from .paths import PORT, ROLE, ServerPaths

SETTINGS = {
    "listen_addresses": "",
    "port": str(PORT),
    "unix_socket_permissions": "0700",
    "max_connections": "200",
    "shared_buffers": "128MB",
    "max_wal_size": "2GB",
    "wal_level": "minimal",
    "max_wal_senders": "0",  # Required by the minimal level.
    "max_logical_replication_workers": "0",
    "jit": "off",
}
_STOP_SECONDS = 120


class Postgres:
    """The server of one home, whose data folder is created if need be. It needs the supervisor's lock."""

    def __init__(self, paths: ServerPaths, installation: Path) -> None:
        self._paths = paths
        self._settings = dict(SETTINGS)
        if has_lz4(installation):
            self._settings["default_toast_compression"] = "lz4"
        self._sockets: int | None = None
        # Every process of the server inherits this lock, so holding it proves that no earlier one is left.
        self._lock = open_lock(paths.postgres_lock)
        _await_lock(self._lock, paths.data)
        is_new = not paths.data.exists()
        if is_new:
            shutil.rmtree(paths.unfinished_data, ignore_errors=True)
            paths.unfinished_data.mkdir(mode=0o700)
        self._account = account_for(paths.unfinished_data if is_new else paths.data)
        self._programs = runnable_programs(installation, self._account)
        if is_new:
            self._run_initdb()

    def start(self) -> subprocess.Popen[bytes]:
        """Start the server's main process, and return without waiting until it is ready."""
        paths = self._paths
        # These may name a process id that has been reused, or the server of the home this was copied from.
        paths.pid_file.unlink(missing_ok=True)
        sockets = self._claim_sockets()
        Path(f"{paths.socket}.lock").unlink(missing_ok=True)
        if paths.data.stat().st_mode & 0o077:  # Copying tends to open it up, which PostgreSQL refuses.
            paths.data.chmod(0o700)
        settings = self._settings | {"unix_socket_directories": linux.path_through(sockets, paths.sockets)}
        options = [f"--{name}={value}" for name, value in settings.items()]
        with opened(paths.data) as data:
            command = [
                str(self._programs / "postgres"),
                "-D",
                linux.path_through(data, paths.data),
                *options,
            ]
            return self._account.spawn(command, [data, sockets, self._lock])

    def remove_sockets(self) -> None:
        """Delete the socket folder, unless another server has taken it over."""
        if self._owns_sockets():
            shutil.rmtree(self._paths.sockets, ignore_errors=True)

    def _run_initdb(self) -> None:
        """Create the data folder under another name and rename it, so that it never exists half made."""
        folder = self._paths.unfinished_data
        options = [f"--username={ROLE}", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"]
        with opened(folder) as data:
            command = [str(self._programs / "initdb"), "-D", linux.path_through(data, folder), *options]
            status = self._account.spawn(command, [data, self._lock]).wait()
        if status != 0:
            raise RuntimeError(f"initdb ended with status {status}")
        sync_tree(folder)
        folder.rename(self._paths.data)
        with opened(self._paths.folder) as parent:
            os.fsync(parent)

    def _claim_sockets(self) -> int:
        """Lock the socket folder, which the server of a deleted home at the same path may still be using."""
        folder = self._paths.sockets
        while self._sockets is None or not self._owns_sockets():
            if self._sockets is not None:
                os.close(self._sockets)
                self._sockets = None
            make_owned_folder(folder.parent, 0o700)
            with suppress(FileNotFoundError):  # Its last owner may remove it at any moment.
                folder.mkdir(mode=0o700, exist_ok=True)
                self._sockets = os.open(folder, os.O_RDONLY)
                _await_lock(self._sockets, folder)
        self._account.take_ownership(folder)
        return self._sockets

    def _owns_sockets(self) -> bool:
        return self._sockets is not None and is_still_at(self._sockets, self._paths.sockets)


def stop(postmaster: subprocess.Popen[bytes]) -> None:
    """Shut down with a checkpoint; failing that, leave the work to the next start's recovery."""
    for stop_signal, seconds in ((signal.SIGINT, _STOP_SECONDS), (signal.SIGQUIT, 10), (signal.SIGKILL, 10)):
        postmaster.send_signal(stop_signal)
        deadline = time.monotonic() + seconds
        while postmaster.poll() is None and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
    linux.end_children()


def _await_lock(descriptor: int, guarded: Path) -> None:
    """Wait for the lock that guards a folder, but no longer than a server may take to stop."""
    deadline = time.monotonic() + _STOP_SECONDS
    while not try_lock(descriptor):
        if time.monotonic() > deadline:
            raise RuntimeError(f"processes of an earlier server still use {guarded}; end them")
        time.sleep(POLL_SECONDS)
