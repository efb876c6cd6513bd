"""`python -m tests.formats.make`: keep a small store of this release, which later ones must open.

It has both models, a replay, decisions, and a batch that stopped halfway. A pickled `Cleaner` is beside it.
"""

import gzip
import os
import pickle
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from ihc_dagster.cli import main
from ihc_dagster.service.locks import locked
from ihc_dagster.settings.home import Home
from ihc_dagster.store.postgres.database import open_database
from ihc_dagster.store.postgres.server import installation_folder
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import datasets
from ihc_dagster.store.run.cleaning import BatchCleaner
from tests.samples import RULES, in_batches, orders, take_in, write


def make(folder):
    dirty = orders(330, rate=0.03)[0]
    write("orders.csv", dirty[:300])
    write("rules.txt", RULES + "required payment")
    with open_database(Home.from_environment()) as database:
        for name in ("robust", "paper"):
            for command in (
                f"clean orders.csv --name {name} --model {name} --rules rules.txt --key order_id --batches 3",
                f"review set {name} --row 5 --column city --value Elsewhere",
                f"replay {name} --from 3",
                f"export {name} -o {folder}/{name}.csv --repairs {folder}/{name}-repairs.csv",
            ):
                assert main(command.split()) == 0
            take_in(database, name, dirty[300:], 1)
            with (
                locked(database, name) as held,
                BatchCleaner(held, datasets.get(held, name)) as cleaning,
            ):
                cleaning.run_until(4, "features", finishing=False)
        cleaner = in_batches(dirty[:300], 3, RULES, key="order_id")
        del cleaner.results
        (folder / "cleaner.pickle.gz").write_bytes(gzip.compress(pickle.dumps(cleaner), mtime=0))
        write(folder / "cleaner.csv", cleaner.table())
        with database.engine.begin() as connection:  # Nothing of the machine that made it.
            sql(connection, "UPDATE ihc.sources SET path = name")
            sql(
                connection,
                "UPDATE ihc.generations SET flags = replace(flags::text, :here, '')::json",
                here=f"{Path.cwd()}/",
            )
        options = (
            "--schema=ihc",
            "--inserts",
            "--no-owner",
            "--no-privileges",
            f"--dbname={database.address()}",
        )
        dump = subprocess.check_output([installation_folder() / "bin" / "pg_dump", *options], text=True)
    statements = "\n".join(line for line in dump.splitlines() if not line.startswith(("\\", "--")))
    (folder / "store.sql.gz").write_bytes(gzip.compress(statements.encode(), mtime=0))


if __name__ == "__main__":
    kept = Path(__file__).absolute().with_name(version("ihc-dagster"))
    if kept.exists():
        sys.exit(f"{kept} exists. A release's store is never replaced.")
    kept.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ.pop("IHC_DATABASE_URL", None)
        os.environ["IHC_HOME"] = "home"
        os.environ["IHC_REVIEWER"] = "reviewer"  # Or it would be the login name on this machine.
        make(kept)
