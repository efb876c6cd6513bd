"""Closing windows over the rows that have been taken in."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from ihc_dagster.engine.strategies import STRATEGIES
from ihc_dagster.engine.windows import Window
from ihc_dagster.settings.config import POLL_WINDOW_SECONDS, Config
from ihc_dagster.store import removals, sources
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord


@dataclass(frozen=True)
class OpenWindow:
    """The rows that are stored and in no batch yet."""

    batch: int
    """The last that is closed."""
    first_row: int
    files: Sequence[int]
    seconds: float
    """How long the oldest of them has waited."""
    since_last: float
    """The seconds since a batch was closed."""
    polled_only: bool


def open_window(connection: sa.Connection, dataset: DatasetRecord) -> OpenWindow:
    last = """SELECT batch, first_row + rows, extract(epoch FROM now() - closed_at) FROM ihc.batches
              WHERE dataset = :dataset ORDER BY batch DESC LIMIT 1"""
    batch, start, since = sql(connection, last, dataset=dataset.id).first() or (0, 0, float("inf"))
    waiting = sql(
        connection,
        """SELECT least(rows, first_row + rows - :start), extract(epoch FROM now() - taken_at), path IS NULL
           FROM ihc.sources WHERE dataset = :dataset AND rows > 0 AND first_row + rows > :start
           ORDER BY first_row""",
        dataset=dataset.id,
        start=start,
    ).all()
    sizes, waited, polled = zip(*waiting, strict=True) if waiting else ((), (0,), ())
    return OpenWindow(batch, start, sizes, float(waited[0]), float(since), all(polled))


def close_windows(
    connection: sa.Connection, dataset: DatasetRecord, window: Window, *, flush: bool = True
) -> int:
    """Make batches of the waiting rows and return how many. Needs the intake's lock."""
    waiting = open_window(connection, dataset)
    if not STRATEGIES[dataset.settings.strategy].batched:
        sizes = [sum(waiting.files)] if waiting.files and flush else []
    else:
        sizes = window.sizes(waiting.files, len(dataset.columns), flush=flush)
    return add_batches(connection, dataset, waiting, sizes)


def close_due_windows(connection: sa.Connection, dataset: DatasetRecord, config: Config) -> int:
    """Make the batches that the config's limits call for by now, and return how many."""
    limits = config.window
    waiting = open_window(connection, dataset)
    by_default = limits.rows is None and limits.seconds is None
    if by_default and not (config.source and waiting.polled_only):  # Each file is a batch.
        return close_windows(connection, dataset, limits.window)
    closed = close_windows(connection, dataset, limits.window, flush=False)
    rest = open_window(connection, dataset)
    if by_default:  # So polls after a quiet spell do not wait.
        due = waiting.since_last >= POLL_WINDOW_SECONDS
    else:
        due = limits.seconds is not None and rest.seconds >= limits.seconds
    if due and rest.files:
        closed += close_windows(connection, dataset, Window(sum(rest.files), None, limits.memory_mb))
    return closed


def add_batches(
    connection: sa.Connection, dataset: DatasetRecord, waiting: OpenWindow, sizes: list[int]
) -> int:
    """Deletions that no row follows get a batch of their own, without rows."""
    ids, end = {"dataset": dataset.id, "batch": waiting.batch}, waiting.first_row + sum(sizes)
    if sizes:
        sql(
            connection,
            """INSERT INTO ihc.batches
               SELECT :dataset, :batch + place, :start + sum(size) OVER (ORDER BY place) - size, size
               FROM unnest(CAST(:sizes AS bigint[])) WITH ORDINALITY AS sizes (size, place)""",
            **ids,
            start=waiting.first_row,
            sizes=sizes,
        )
        removals.place_in_batches(connection, dataset, waiting.batch + 1)
    if end < sources.extent(connection, dataset)[1]:
        return len(sizes)
    ids["batch"] += len(sizes) + 1
    left = "UPDATE ihc.removals SET batch = :batch WHERE dataset = :dataset AND batch IS NULL"
    if not sql(connection, left, **ids).rowcount:
        return len(sizes)
    sql(connection, "INSERT INTO ihc.batches VALUES (:dataset, :batch, :end, 0)", **ids, end=end)
    return len(sizes) + 1
