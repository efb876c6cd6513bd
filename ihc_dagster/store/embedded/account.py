"""Who runs PostgreSQL, which refuses to be root."""

import os
import pwd
import subprocess
from collections.abc import Sequence
from pathlib import Path

from . import linux

_NOBODY = 65534


class Account:
    """The current user."""

    def spawn(
        self, command: Sequence[str | Path], descriptors: Sequence[int] = ()
    ) -> subprocess.Popen[bytes]:
        # The user's PG* variables are meant for other servers. A set TZ spares initdb a search.
        environment = {"PATH": os.defpath, "LC_ALL": "C", "TZ": "UTC"}
        environment |= {name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ}
        return subprocess.Popen(
            command,
            env=environment,
            stdout=subprocess.DEVNULL,
            pass_fds=descriptors,
            preexec_fn=self._prepare_child,
        )

    def give(self, folder: Path) -> None:
        """Make a folder of the server's usable by this account."""

    def _become(self) -> None:
        pass

    def _prepare_child(self) -> None:
        self._become()
        linux.stop_with_parent()  # After the change of user, which would clear it.


class Unprivileged(Account):
    """Another user, whom root turns into."""

    def __init__(self, uid: int, gid: int) -> None:
        self.uid, self.gid = uid, gid

    def give(self, folder: Path) -> None:
        if folder.stat().st_uid == self.uid:
            return
        # The top folder goes last, so that its owner shows whether the work was finished.
        for parent, _, files in os.walk(folder, topdown=False):
            for path in (*(os.path.join(parent, name) for name in files), parent):
                os.chown(path, self.uid, self.gid, follow_symlinks=False)

    def _become(self) -> None:
        os.setgroups([])
        os.setgid(self.gid)
        os.setuid(self.uid)


class Namespaced(Account):
    """Root under another id, for sandboxes and file systems that allow no second user."""

    def __init__(self, uid: int, gid: int) -> None:
        self.uid, self.gid = uid, gid

    def _become(self) -> None:
        linux.appear_as(self.uid, self.gid)


def account_for(data: Path) -> Account:
    """The account to run the server of the existing folder `data`, which then belongs to it."""
    found = data.stat()
    if os.geteuid() != 0:
        if found.st_uid != os.geteuid():
            raise RuntimeError(f"{data} belongs to another user; run as that user, or change its owner")
        return Account()
    # Under sudo, a user's database stays theirs.
    ids = (found.st_uid, found.st_gid) if found.st_uid != 0 else _nobody()
    account = Unprivileged(*ids)
    try:
        account.give(data)
    except OSError:
        return Namespaced(*ids)
    return account if data.stat().st_uid == account.uid else Namespaced(*ids)


def _nobody() -> tuple[int, int]:
    try:
        entry = pwd.getpwnam("nobody")
    except KeyError:
        return _NOBODY, _NOBODY
    return entry.pw_uid, entry.pw_gid
