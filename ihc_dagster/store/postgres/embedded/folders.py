"""Makes sure that a folder is ours, is still in place, and is on the disk."""

import errno
import os
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SYNC_THREADS = 16


def make_owned_folder(path: Path, mode: int) -> None:
    """Make a folder in a shared place, refusing one that somebody else could have prepared."""
    try:
        path.mkdir(mode=mode)
        path.chmod(mode)  # The umask may have taken bits away.
    except FileExistsError:
        pass
    status = path.lstat()
    extra_permissions = status.st_mode & 0o777 & ~mode
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or extra_permissions:
        raise PermissionError(errno.EPERM, f"not a folder of your own with mode {mode:o}", str(path))


def is_still_at(descriptor: int, path: Path) -> bool:
    """Tell whether an open file has been neither deleted nor moved."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


@contextmanager
def opened(path: str | Path) -> Iterator[int]:
    """Give a read-only descriptor of a file or a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def sync_tree(folder: Path) -> None:
    """Flush a tree to the disk, many files at a time so that they share their waits."""
    paths = []
    for parent, _, files in os.walk(folder):
        paths += [os.path.join(parent, name) for name in (*files, ".")]
    errors: list[OSError] = []

    def sync(share: list[str]) -> None:
        try:
            for path in share:
                with opened(path) as descriptor:
                    os.fsync(descriptor)
        except OSError as error:
            errors.append(error)

    threads = [threading.Thread(target=sync, args=[paths[i::_SYNC_THREADS]]) for i in range(_SYNC_THREADS)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
