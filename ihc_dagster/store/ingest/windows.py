"""Cuts the stored versions into batches. Versions wait in the open window until it closes and makes one."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from ihc_dagster.engine.strategies import STRATEGIES
from ihc_dagster.engine.windows import Window
from ihc_dagster.settings.config import POLL_WINDOW_SECONDS, Config
from ihc_dagster.store.records import batches, removals, sources
from ihc_dagster.store.records.datasets import DatasetRecord


@dataclass(frozen=True)
class OpenWindow:
    """The versions that are stored and in no batch yet.

    Attributes:
        last_batch: The number of the last batch that is closed, or 0.
        source_sizes: How many of the versions each source has, in order.
        waited_seconds: How long the oldest of them has waited.
        has_files: Some of them came from a file.
    """

    last_batch: int
    first_row: int
    source_sizes: Sequence[int]
    waited_seconds: float
    seconds_since_last_batch: float
    has_files: bool

    @property
    def rows(self) -> int:
        """The number of waiting versions."""
        return sum(self.source_sizes)


def open_window(connection: sa.Connection, dataset: DatasetRecord) -> OpenWindow:
    """Describe the versions that wait for a batch."""
    latest = batches.latest(connection, dataset)
    waiting = sources.waiting_rows(connection, dataset, latest.end_row)
    return OpenWindow(
        last_batch=latest.number,
        first_row=latest.end_row,
        source_sizes=[source.rows for source in waiting],
        waited_seconds=waiting[0].seconds if waiting else 0,
        seconds_since_last_batch=latest.age_seconds,
        has_files=any(source.is_file for source in waiting),
    )


def close_windows(
    connection: sa.Connection, dataset: DatasetRecord, window: Window, *, flush: bool = True
) -> int:
    """Make batches of the waiting versions, and return how many. Needs the intake lock.

    Without `flush`, versions that do not fill a window go on waiting.
    """
    waiting = open_window(connection, dataset)
    if STRATEGIES[dataset.settings.strategy].batched:
        sizes = window.sizes(waiting.source_sizes, len(dataset.columns), flush=flush)
    else:
        sizes = [waiting.rows] if waiting.rows and flush else []
    return add_batches(connection, dataset, waiting, sizes)


def close_due_windows(connection: sa.Connection, dataset: DatasetRecord, config: Config) -> int:
    """Make the batches that the config's limits call for by now, and return how many."""
    limits = config.window
    waiting = open_window(connection, dataset)
    has_no_limits = limits.rows is None and limits.seconds is None
    if has_no_limits and (waiting.has_files or not config.source):  # Each file is a batch.
        return close_windows(connection, dataset, limits.window)

    closed = close_windows(connection, dataset, limits.window, flush=False)
    rest = open_window(connection, dataset)
    if (
        has_no_limits
    ):  # The time counts from the last batch, so that a poll after a quiet spell does not wait.
        is_due = waiting.seconds_since_last_batch >= POLL_WINDOW_SECONDS
    else:
        is_due = limits.seconds is not None and rest.waited_seconds >= limits.seconds
    if is_due and rest.rows:
        closed += close_windows(connection, dataset, Window(rest.rows, None, limits.memory_mb))
    return closed


def add_batches(
    connection: sa.Connection, dataset: DatasetRecord, waiting: OpenWindow, sizes: list[int]
) -> int:
    """Make batches of these sizes from the waiting versions, and return how many batches were made.

    Deletions that no version follows get one more batch, which has no rows.
    """
    first_batch = waiting.last_batch + 1
    if sizes:
        batches.add(connection, dataset, first_batch, waiting.first_row, sizes)
        removals.assign_to_new_batches(connection, dataset, first_batch)

    end_row = waiting.first_row + sum(sizes)
    extra_batch = first_batch + len(sizes)
    is_window_empty = end_row >= sources.version_count(connection, dataset)
    if is_window_empty and removals.assign_all_waiting(connection, dataset, extra_batch):
        batches.add(connection, dataset, extra_batch, end_row, [0])
        return len(sizes) + 1
    return len(sizes)
