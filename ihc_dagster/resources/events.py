"""Stores a long run's asset events in batches. One by one, they cost more than cleaning a small batch does.

Dagster has no public way to do this, so `batched` wraps one method of the event storage while a run lasts.
It does so only if the storage has the methods that it needs. If a batch cannot be stored, its events are
stored one by one, as they would have been.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

FEWEST_BATCHES = 10
FLUSH_SECONDS = 3

_PLANNED = dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED
_MATERIALIZED = dg.DagsterEventType.ASSET_MATERIALIZATION
_NEEDED_ATTRIBUTES = (
    "store_event",
    "store_event_batch",
    "prepare_insert_event_batch",
    "index_connection",
    "postgres_url",
)


class _EventBuffer:
    """Collects asset events by their type and asset, and passes every other event on at once."""

    def __init__(self, storage: Any) -> None:
        self._storage = storage
        self._store_one = storage.store_event
        self._waiting: defaultdict[Any, list[dg.EventLogEntry]] = defaultdict(list)
        self._last_flush = time.monotonic()

    def store(self, event: dg.EventLogEntry) -> None:
        if not event.dagster_event or event.dagster_event_type not in (_PLANNED, _MATERIALIZED):
            self.flush()
            self._store_one(event)
            return
        self._waiting[event.dagster_event_type, event.dagster_event.asset_key].append(event)
        if time.monotonic() > self._last_flush + FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        # `repairs` goes last, since its event says that all of a batch has been reported.
        for event_type, key in sorted(self._waiting, key=lambda group: group[1].path[-1] == "repairs"):
            events = self._waiting.pop((event_type, key))
            try:
                self._store_together(event_type, events)
            except (TypeError, AttributeError, dg.DagsterError):  # This version's methods work otherwise.
                for event in events:
                    self._store_one(event)
        self._last_flush = time.monotonic()

    def _store_together(self, event_type: dg.DagsterEventType, events: list[dg.EventLogEntry]) -> None:
        if event_type == _MATERIALIZED:
            self._storage.store_event_batch(events)
            return
        # Only the last planned event counts for the asset's own record, so the others are simply inserted.
        *earlier, last = events
        if earlier:
            with self._storage.index_connection() as connection:
                connection.execute(self._storage.prepare_insert_event_batch(earlier))
        self._store_one(last)


@contextmanager
def batched(instance: dg.DagsterInstance, batches: int) -> Iterator[None]:
    """Store the asset events of a run over this many batches together.

    They show a few seconds late. If a crash loses some, the next run reports them again from the ledger.
    """
    storage: Any = getattr(instance, "event_log_storage", None)
    is_known = all(hasattr(storage, name) for name in _NEEDED_ATTRIBUTES)
    if batches < FEWEST_BATCHES or not is_known or "store_event" in vars(storage):
        yield
        return
    buffer = _EventBuffer(storage)
    storage.store_event = buffer.store
    try:
        yield
    finally:
        del storage.store_event
        buffer.flush()
