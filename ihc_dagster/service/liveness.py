"""Whether a run's process still lives. Dagster cannot tell when one is killed."""

from collections.abc import Iterator
from contextlib import contextmanager

from ihc_dagster.service.locks import is_held, locked
from ihc_dagster.store.database import RUN_LOCK, Database


@contextmanager
def alive(database: Database, run_id: str) -> Iterator[None]:
    """Hold a lock for as long as a run's step works."""
    with locked(database, run_id, RUN_LOCK):
        yield


def is_alive(database: Database, run_id: str) -> bool:
    return is_held(database, run_id, RUN_LOCK)
