"""Cleaning one more batch on another core while Dagster loads, which takes about as long."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ihc_dagster.engine.stages import STAGES
from ihc_dagster.store import datasets, ledger
from ihc_dagster.store.database import Database
from ihc_dagster.store.locks import locked


@contextmanager
def head_start(database: Database, name: str, scheduler: str | None) -> Iterator[None]:
    """The run within this then reports the batch from the ledger. If the fork fails, the run takes over at
    that stage, and so it is the run that names the cause."""
    from ihc_dagster.store import cache  # With the engine, which other commands do without.
    from ihc_dagster.store.cleaning import Cleaning

    with database.reading() as connection:
        dataset = datasets.get(connection, name)
        progress = ledger.progress(connection, dataset)
        one_more = progress.batches == progress.finished + 1 > 1 and not cache.is_foreign(connection, dataset)
    if not one_more or scheduler or "dagster" in sys.modules or sys.platform != "linux":
        yield
        return
    with warnings.catch_warnings(action="ignore"):  # Of other threads, which are idle here.
        fork = os.fork()
    if not fork:
        try:
            database.engine.dispose(close=False)
            with locked(database, name) as held, Cleaning(held, datasets.get(held, name)) as cleaning:
                cleaning.reach(progress.batches, STAGES[-1])
        finally:
            os._exit(0)
    try:
        yield
    except BaseException:
        os.kill(fork, signal.SIGKILL)
        raise
    finally:
        os.waitpid(fork, 0)
