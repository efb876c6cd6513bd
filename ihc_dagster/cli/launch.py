"""Running a dataset's Dagster job within this process, behind a progress bar."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg
from rich import progress as bars
from rich.console import Console

from ihc_dagster.cli.terminal import note
from ihc_dagster.definitions import pipeline
from ihc_dagster.errors import InputError
from ihc_dagster.resources import runs
from ihc_dagster.resources.instance import open_instance
from ihc_dagster.settings.home import Home, slug
from ihc_dagster.store import cache, datasets, ledger
from ihc_dagster.store.database import Database


@contextmanager
def _progress(first: int, last: int) -> Iterator[Callable[[int], None]]:
    total = last - first + 1
    if not sys.stderr.isatty():  # A log gets a line for each tenth of a long run.

        def tell(batch: int) -> None:
            if total >= 20 and (batch - first + 1) % (total // 10) == 0:
                note(f"Cleaned batch {batch} of {last}.")

        yield tell
        return
    columns = "Cleaning batches", bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        yield lambda _: bar.advance(task)


def materialize(
    home: Home,
    database: Database,
    name: str,
    replay_from: int | None = None,
    flags: dict[str, Any] | None = None,
) -> None:
    """Finish the dataset's unfinished batches, or replay it."""
    warnings.simplefilter("ignore")  # Dagster's notices of its beta features are not the user's business.
    logging.getLogger("dagster").setLevel(logging.CRITICAL)
    with database.reading() as connection:
        dataset = datasets.get(connection, name)
        progress = ledger.progress(connection, dataset)
        rebuilds = cache.is_foreign(connection, dataset) and replay_from != 1
    with open_instance(home, database) as instance:
        runs.add_partitions(instance, name, progress.batches)
        first, last = replay_from or runs.first_due(instance, name, progress.finished), progress.batches
        if first > last:
            return
        if rebuilds:
            note(cache.REBUILDING)
        suite = bool(dataset.settings.expectations or (flags or {}).get("expectations"))
        options = {"config": {"replay_from": replay_from}}
        with _progress(first, last) as on_batch:
            definitions = pipeline(name, home.config(name), home, suite=suite, flags=flags, on_batch=on_batch)
            try:
                definitions.resolve_job_def(f"{slug(name)}_clean").execute_in_process(
                    {
                        "ops": {f"{slug(name)}_stages": options},
                        "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
                    },
                    instance=instance,
                    tags=runs.range_tags(first, last),
                )
            except dg.Failure as failure:
                raise InputError(failure.description) from None
            except dg.DagsterExecutionInterruptedError:
                raise KeyboardInterrupt from None
