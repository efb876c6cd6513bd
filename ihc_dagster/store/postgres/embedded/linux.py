"""Linux's process controls that the standard library lacks. On other systems the server does without them."""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_CLONE_NEWUSER = 0x10000000
_libc = ctypes.CDLL(None, use_errno=True)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        _libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def stop_with_parent() -> None:
    """Have this process interrupted when its parent dies."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGINT)


def adopt_orphans() -> None:
    """Become the parent of any descendant that loses its own."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def end_children() -> None:
    """Kill and reap this process's children. A backend busy with a query outlives a killed postmaster."""
    with suppress(ChildProcessError):
        while True:
            if os.waitpid(-1, os.WNOHANG)[0] == 0:
                for child in _children():
                    os.kill(child, signal.SIGKILL)
                os.wait()


def _children() -> list[int]:
    """Return the ids of this process's children."""
    children = []
    for name in filter(str.isdecimal, os.listdir("/proc")):
        with suppress(OSError, IndexError):
            # The line is "pid (command) state parent ...", and the command may hold any character.
            after_command = Path("/proc", name, "stat").read_bytes().rpartition(b")")[2]
            parent = after_command.split()[1]
            if int(parent) == os.getpid():
                children.append(int(name))
    return children


def appear_as(uid: int, gid: int) -> None:
    """Enter a user namespace in which this process, and the files it owns, have the given ids."""
    maps = {"setgroups": "deny", "uid_map": f"{uid} {os.geteuid()} 1", "gid_map": f"{gid} {os.getegid()} 1"}
    if _libc.unshare(_CLONE_NEWUSER) != 0:
        raise OSError(ctypes.get_errno(), "no user namespace")
    for name, content in maps.items():
        Path("/proc/self", name).write_text(content)


def path_through(descriptor: int, path: Path) -> str:
    """Return a short name for an open folder, which a child can use without access to the folders above."""
    link = f"/proc/self/fd/{descriptor}"
    return link if os.path.isdir(link) else str(path)
