"""Gives a dataset's checkpoint to one process at a time.

It takes two locks. The store's lock keeps out other hosts, which may share the folder over a network and
would not see a file lock. The file lock keeps out processes of this host that use another store.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import sqlalchemy as sa

from ihc_dagster.settings.home import slug
from ihc_dagster.store.checkpoint.files import Checkpoint
from ihc_dagster.store.postgres import locks
from ihc_dagster.store.postgres.database import home_of
from ihc_dagster.store.postgres.locks import LockKind


def checkpoint_folder(connection: sa.Connection, name: str) -> Path | None:
    """Return the folder of a dataset's checkpoint, or None if the database was opened without a home."""
    home = home_of(connection)
    return home.path / "cache" / slug(name) if home else None


@contextmanager
def _store_lock(engine: sa.Engine, name: str, *, wait: bool) -> Iterator[bool]:
    """Hold the lock on a connection of its own, and tell whether it was got."""
    with engine.connect() as connection:
        try:
            if wait:
                locks.lock_until_disconnect(connection, LockKind.CHECKPOINT, name)
            is_held = wait or locks.try_lock_until_disconnect(connection, LockKind.CHECKPOINT, name)
            connection.commit()
            yield is_held
        finally:
            if not connection.invalidated:
                locks.unlock_all(connection)


@contextmanager
def locked_checkpoint(engine: sa.Engine, folder: Path, *, wait: bool) -> Iterator[Checkpoint | None]:
    """Give the checkpoint in this folder to this process alone, or None if it is busy or not writable."""
    with ExitStack() as stack:
        if not stack.enter_context(_store_lock(engine, folder.name, wait=wait)):
            yield None
            return
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_usable = os.access(folder, os.W_OK)
        except OSError:
            is_usable = False
        yield Checkpoint(folder) if is_usable else None


def delete_checkpoint(connection: sa.Connection, name: str) -> None:
    """Delete the files of a dataset's checkpoint, which hold every value that the dataset had."""
    folder = checkpoint_folder(connection, name)
    if folder and folder.exists():
        with locked_checkpoint(connection.engine, folder, wait=True):
            Checkpoint(folder).clear()
