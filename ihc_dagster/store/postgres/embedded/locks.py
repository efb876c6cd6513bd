"""Takes file locks. They say who is alive more reliably than process ids, which are reused and copied."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

POLL_SECONDS = 0.004


def open_lock(path: Path) -> int:
    """Open or create a lock file, without following a link."""
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)


@contextmanager
def lock_file(path: Path) -> Iterator[int]:
    """Give a descriptor to lock. Its lock ends with the block, unless a child process has inherited it."""
    descriptor = open_lock(path)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def try_lock(descriptor: int, kind: int = fcntl.LOCK_EX) -> bool:
    """Take the lock if it is free, and return whether it was."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def is_free(path: Path, kind: int = fcntl.LOCK_EX) -> bool:
    """Tell whether a lock of this kind could be taken now."""
    with lock_file(path) as descriptor:
        free = try_lock(descriptor, kind)
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # Another thread may have forked meanwhile.
        return free
