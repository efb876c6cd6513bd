"""Chooses the account that runs PostgreSQL, which refuses to run as root."""

import os
import pwd
import subprocess
from collections.abc import Sequence
from pathlib import Path

from . import linux

_NOBODY = 65534


class Account:
    """The current user, as the account that runs the server."""

    def spawn(
        self, command: Sequence[str | Path], descriptors: Sequence[int] = ()
    ) -> subprocess.Popen[bytes]:
        """Start a program under this account, and pass it these descriptors. It stops if its parent dies."""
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

    def take_ownership(self, folder: Path) -> None:
        """Make a folder of the server's usable by this account."""

    def _switch_user(self) -> None:
        """Turn the calling process, which is a new child, into this account."""

    def _prepare_child(self) -> None:
        self._switch_user()
        linux.stop_with_parent()  # This comes second, since a change of user would clear it.


class UnprivilegedAccount(Account):
    """Another user, whom root turns into to run the server."""

    def __init__(self, uid: int, gid: int) -> None:
        self.uid = uid
        self.gid = gid

    def take_ownership(self, folder: Path) -> None:
        if folder.stat().st_uid == self.uid:
            return
        # The top folder goes last, so that its owner shows whether the work was finished.
        for parent, _, files in os.walk(folder, topdown=False):
            for path in (*(os.path.join(parent, name) for name in files), parent):
                os.chown(path, self.uid, self.gid, follow_symlinks=False)

    def _switch_user(self) -> None:
        os.setgroups([])
        os.setgid(self.gid)
        os.setuid(self.uid)


class NamespacedAccount(Account):
    """Root under another id in a user namespace, for sandboxes and file systems that allow no second user."""

    def __init__(self, uid: int, gid: int) -> None:
        self.uid = uid
        self.gid = gid

    def _switch_user(self) -> None:
        linux.appear_as(self.uid, self.gid)


def account_for(data: Path) -> Account:
    """Return the account to run the server of the existing folder `data`, and make the folder its own."""
    status = data.stat()
    if os.geteuid() != 0:
        if status.st_uid != os.geteuid():
            raise RuntimeError(f"{data} belongs to another user; run as that user, or change its owner")
        return Account()
    # Under sudo, a user's database stays theirs.
    ids = (status.st_uid, status.st_gid) if status.st_uid != 0 else _ids_of_nobody()
    account = UnprivilegedAccount(*ids)
    try:
        account.take_ownership(data)
    except OSError:
        return NamespacedAccount(*ids)
    return account if data.stat().st_uid == account.uid else NamespacedAccount(*ids)


def _ids_of_nobody() -> tuple[int, int]:
    try:
        entry = pwd.getpwnam("nobody")
    except KeyError:
        return _NOBODY, _NOBODY
    return entry.pw_uid, entry.pw_gid
