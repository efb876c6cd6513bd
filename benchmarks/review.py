"""Errors left after review decisions, simulated from the truth and recorded in a real store.

A decision takes the group at the top of the queue and gives its first cell's true value to those of the
group's cells that share it: it accepts, rejects or sets.
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import datasets, print_table, read
from ihc_dagster.api.local_pipeline import LocalPipeline
from ihc_dagster.cli.clean import add_and_clean
from ihc_dagster.cli.results import figures
from ihc_dagster.engine.windows import Window
from ihc_dagster.service import (
    Database,
    DatasetReader,
    DatasetService,
    Delivery,
    open_database,
    review,
)
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import ReadOptions, open_table

STEPS = (0, 20, 100)


def errors_left(home: Home, database: Database, name: str) -> list[float]:
    folder, left = datasets() / name, []
    truth, given = read(folder / "clean.csv").to_numpy(), {"rules": str(folder / "constraints.txt")}
    delivery = Delivery.of_file(folder / "dirty.csv", ReadOptions())
    service = DatasetService(database, name)
    add_and_clean(LocalPipeline(home, service), [delivery], Config(), given, Window(batches=100))

    def choose(reader: DatasetReader) -> list[review.Decision]:
        group = review.queue(reader)[0]
        true = truth[group.rows[0], group.column]
        action: review.Action = "accept" if true == group.new else "reject" if true == group.old else "set"
        chosen = review.for_group(group, action, true)
        return [each for each in chosen if group.whole or truth[each.row, each.column] == true]

    for made in range(STEPS[-1] + 1):
        if made in STEPS:
            with service.reading() as reader:
                left.append(figures(reader, open_table(folder / "clean.csv"))["errors_left"])
        service.decide(choose)
    return left


def main(_: bool) -> None:
    os.environ.pop("IHC_DATABASE_URL", None)  # Never a store with real data.
    with tempfile.TemporaryDirectory() as folder, open_database(home := Home(Path(folder))) as database:
        found = {name: errors_left(home, database, name) for name in ("hospital", "flights")}
    print_table(
        ["Table", *(f"{step} decisions" for step in STEPS)], ([f"`{n}`", *left] for n, left in found.items())
    )
    sys.exit(any(left != sorted(left, reverse=True) for left in found.values()))
