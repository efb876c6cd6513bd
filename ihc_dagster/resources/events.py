"""Storing a long run's asset events together. One by one, they would cost more than small batches do."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

FEWEST_BATCHES, SECONDS = 10, 3
_PLANNED, _DONE = dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED, dg.DagsterEventType.ASSET_MATERIALIZATION
_NEEDED = ("prepare_insert_event_batch", "index_connection", "postgres_url")


@contextmanager
def batched(instance: dg.DagsterInstance, batches: int) -> Iterator[None]:
    """They show a few seconds late. Any that a crash loses are reported again, from the ledger.

    Dagster has no public call for this, so it does nothing unless the storage is the one that we know.
    """
    storage: Any = instance.event_log_storage
    known = all(hasattr(storage, name) for name in _NEEDED) and "store_event" not in vars(storage)
    if batches < FEWEST_BATCHES or not known:
        yield
        return
    store_one, waiting, since = storage.store_event, defaultdict[Any, list[Any]](list), time.monotonic()

    def flush() -> None:
        nonlocal since
        # `repairs` goes last, since it says that all of a batch has been heard of.
        for kind, key in sorted(waiting, key=lambda each: each[1].path[-1] == "repairs"):
            *earlier, last = events = waiting.pop((kind, key))
            if kind == _DONE:
                storage.store_event_batch(events)
                continue
            if earlier:  # Only the last one counts for the asset's own record.
                with storage.index_connection() as connection:
                    connection.execute(storage.prepare_insert_event_batch(earlier))
            store_one(last)
        since = time.monotonic()

    def store(event: dg.EventLogEntry) -> None:
        if event.dagster_event and event.dagster_event_type in (_PLANNED, _DONE):
            waiting[event.dagster_event_type, event.dagster_event.asset_key].append(event)
            if time.monotonic() > since + SECONDS:
                flush()
        else:
            flush()
            store_one(event)

    storage.store_event = store
    try:
        yield
    finally:
        del storage.store_event
        flush()
