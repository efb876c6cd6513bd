"""Tables and short cuts that many tests share."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from ihc_dagster import Cleaner
from ihc_dagster.engine.windows import Window
from ihc_dagster.service import DatasetService
from ihc_dagster.settings.config import Config
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.records import datasets
from ihc_dagster.tables import ReadOptions
from ihc_dagster.trials import synthetic

RULES = "zip -> city\nproduct -> category\n"
PAGE_SECONDS = 90
"""How long a test waits for a page. httpx would give up after 5 seconds, which a busy machine can need."""


def orders(rows=1200, rate=0.02, seed=0):
    """The dirty table and the true one."""
    truth = synthetic.orders(rows, shops=15, products=24, seed=seed)
    return synthetic.corrupt(truth, rate, list(truth)[1:], seed), truth


def addresses(rows=400, seed=0):
    """A clean table in which zip fixes city and state."""
    places = [
        ("60614", "Chicago", "IL"),
        ("60622", "Chicago", "IL"),
        ("10001", "New York", "NY"),
        ("02108", "Boston", "MA"),
        ("94110", "San Francisco", "CA"),
        ("73301", "Austin", "TX"),
    ]
    picks = np.r_[np.arange(len(places)), np.random.default_rng(seed).integers(len(places), size=rows)][:rows]
    return pd.DataFrame([places[pick] for pick in picks], columns=["zip", "city", "state"])


def in_batches(frame, batches, rules=None, **settings):
    cleaner = Cleaner(rules, **settings)
    cleaner.results = [
        cleaner.clean(frame.iloc[part]) for part in np.array_split(np.arange(len(frame)), batches)
    ]
    return cleaner


def changes(cleaner):
    return cleaner.repairs()[["row", "column", "new"]].to_numpy().tolist()


def write(name, content):
    path = Path(name)
    content.to_csv(path, index=False) if isinstance(content, pd.DataFrame) else path.write_text(content)
    return path


def read(name):
    return pd.read_csv(name, dtype=str, keep_default_na=False)


def take_in(database, name, frame, batches, **flags):
    """Store a table as batches, without cleaning them."""
    delivery = Delivery.of_file(write(f"{name}-{len(frame)}.csv", frame), ReadOptions())
    DatasetService(database, name).ingest([delivery], Config(), flags, Window(batches=batches))
    with database.reading() as connection:
        return datasets.get(connection, name)


def exported(ihc, name, *more):
    ihc("export", name, "-o", "exported.csv", *more)
    return read("exported.csv")


def start(*arguments, prelude="", python=(sys.executable, "-c")):
    """`ihc` as a process of its own, after some code that sets a trap in it."""
    code = f"{prelude}\nimport sys\nfrom ihc_dagster.cli import main\nsys.exit(main())"
    command = [*python, code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for(condition, seconds=180):
    began = time.monotonic()
    while not (found := condition()):
        assert time.monotonic() < began + seconds, "The condition never came true."
        time.sleep(0.3 + min((time.monotonic() - began) / 20, 1.2))  # A long wait asks less often.
    return found


def processes_of(home):
    """The live servers and runs that were started for this home."""

    def belongs(info):
        mentioned = (info["environ"] or {}).get("IHC_HOME") == str(home.path)
        ours = any(
            word in " ".join(info["cmdline"] or ())
            for word in ("dagster", "postgres", "dbt", "multiprocessing")
        )
        return (
            ours
            and info["status"] != "zombie"
            and (mentioned or (info["cwd"] or "").startswith(str(home.path)))
        )

    return [p for p in psutil.process_iter(["environ", "cwd", "status", "cmdline"]) if belongs(p.info)]


def customers(rows=400, seed=0):
    """A clean table with a key, in which a customer's name and mail go with nothing but each other."""
    names = synthetic.words(np.random.default_rng(seed), rows)
    people = pd.DataFrame({"id": [f"K{n:04}" for n in range(rows)], "mail": names + "@example.org"})
    plans = np.random.default_rng(seed).choice(["basic", "plus", "premium"], rows)
    return pd.concat([people, addresses(rows, seed).assign(plan=plans)], axis=1).astype(str)
