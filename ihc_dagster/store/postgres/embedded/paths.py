"""Names the files of one home's server."""

import hashlib
import os
from pathlib import Path

ROLE = "ihc"
PORT = 5432  # This only names the socket file: nothing listens on TCP.


class ServerPaths:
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
        """Tell whether the pid file says that the server is ready. It still does after a kill."""
        try:
            return b"\nready" in self.pid_file.read_bytes()
        except OSError:
            return False
