"""Where one home's server keeps its files."""

import hashlib
import os
from pathlib import Path

ROLE = "ihc"
PORT = 5432  # Only names the socket file: nothing listens on TCP.


class Layout:
    """The paths that belong to `folder`, which is the real path of `<home>/postgres`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.data = folder / "data"
        self.unfinished_data = folder / "data.new"
        self.pid_file = self.data / "postmaster.pid"
        self.log = folder / "server.log"
        self.users_lock = folder / "users.lock"
        self.probe_lock = folder / "probe.lock"
        self.supervisor_lock = folder / "supervisor.lock"
        self.postgres_lock = folder / "postgres.lock"
        # A socket's path has room for about 100 bytes. TMPDIR may be long, and varies between shells.
        digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:20]
        self.sockets = Path(f"/tmp/ihc-{os.geteuid()}") / digest
        self.socket = self.sockets / f".s.PGSQL.{PORT}"

    def reports_ready(self) -> bool:
        """Whether the pid file's status line says so. It still does after the server was killed."""
        try:
            return b"\nready" in self.pid_file.read_bytes()
        except OSError:
            return False
