"""Cleaning one more batch on another core while Dagster loads, which takes about as long."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ihc_dagster.engine.stages import STAGES
from ihc_dagster.service import DatasetService


@contextmanager
def head_start(service: DatasetService, scheduler: str | None) -> Iterator[None]:
    """The run within this then reports the batch from the ledger. If the fork fails, the run takes over at
    that stage, and so it is the run that names the cause."""
    with service.reading() as reader:
        progress = reader.progress()
        one_more = progress.batches == progress.finished + 1 > 1 and not reader.needs_rebuild()
    if not one_more or scheduler or "dagster" in sys.modules or sys.platform != "linux":
        yield
        return
    with warnings.catch_warnings(action="ignore"):  # Of other threads, which are idle here.
        fork = os.fork()
    if not fork:
        try:
            service.database.engine.dispose(close=False)
            with service.session() as session, session.cleaning() as cleaning:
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
