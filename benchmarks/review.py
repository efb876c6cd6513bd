"""Errors left after review decisions, simulated from the truth and recorded in a real store.

A decision takes the group at the top of the queue and gives its first cell's true value to those of the
group's cells that share it: it accepts, rejects or sets.
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import datasets, print_table, read
from ihc_dagster.api.upkeep import Upkeep
from ihc_dagster.cli.clean import add_and_clean
from ihc_dagster.cli.results import figures
from ihc_dagster.engine.windows import Window
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home
from ihc_dagster.store import datasets as stored
from ihc_dagster.store import review
from ihc_dagster.store.cleaning import Cleaning
from ihc_dagster.store.database import Database, open_database
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.locks import locked
from ihc_dagster.tables import ReadOptions, open_table

STEPS = (0, 20, 100)


def errors_left(home: Home, database: Database, name: str) -> list[float]:
    folder, left = datasets() / name, []
    truth, given = read(folder / "clean.csv").to_numpy(), {"rules": str(folder / "constraints.txt")}
    delivery = Delivery.of_file(folder / "dirty.csv", ReadOptions())
    add_and_clean(Upkeep(home, database, name), [delivery], Config(), given, Window(batches=100))
    with (
        locked(database, name) as connection,
        Cleaning(connection, stored.get(connection, name)) as cleaning,
    ):
        for made in range(STEPS[-1] + 1):
            if made in STEPS:
                left.append(
                    figures(connection, cleaning.dataset, open_table(folder / "clean.csv"))["errors_left"]
                )
            group = review.queue(connection, cleaning.dataset)[0]
            true = truth[group.rows[0], group.column]
            action: review.Action = (
                "accept" if true == group.new else "reject" if true == group.old else "set"
            )
            chosen = [c for c in review.choices(group, action, true) if truth[c.row, c.column] == true]
            review.record(connection, cleaning.dataset, chosen)
            cleaning.apply_decisions()
    return left


def main(_: bool) -> None:
    os.environ.pop("IHC_DATABASE_URL", None)  # Never a store with real data.
    with tempfile.TemporaryDirectory() as folder, open_database(home := Home(Path(folder))) as database:
        found = {name: errors_left(home, database, name) for name in ("hospital", "flights")}
    print_table(
        ["Table", *(f"{step} decisions" for step in STEPS)], ([f"`{n}`", *left] for n, left in found.items())
    )
    sys.exit(any(left != sorted(left, reverse=True) for left in found.values()))
