"""What a Dask cluster buys on a wide table: two workers on this machine, against one thread without Dask."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import psutil

from benchmarks.commands import HEADER, Timing, clean, median_run, ratio
from benchmarks.tables import print_table
from ihc_dagster.trials import synthetic

WORKERS = 2
BATCHES = 5
CLUSTER = f"""
import sys
from distributed import LocalCluster
if __name__ == "__main__":
    ports = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")
    options = dict(preload=["ihc_dagster.dask_preload"], silence_logs=50)
    with LocalCluster(n_workers={WORKERS}, threads_per_worker=1, **options, **ports) as cluster:
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
"""
ONE_THREAD = "import os; os.cpu_count = lambda: 1"


def wide(rows: int) -> pd.DataFrame:
    """25 unrelated entities of 20 to 2,000 values, each with three columns that it determines."""
    rng = np.random.default_rng(0)
    columns = {}
    for entity, values in enumerate(np.geomspace(20, 2000, 25).astype(int)):
        codes = rng.integers(values, size=rows)
        for level, share in enumerate((1, 2, 5, 10)):
            columns[f"e{entity}_{level}"] = synthetic.words(rng, values)[codes // share]
    return pd.DataFrame(columns, dtype=str)


@contextmanager
def _cluster() -> Iterator[tuple[str, psutil.Process]]:
    """Give a new cluster's address, and the scheduler's process, whose children are the workers."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], text=True, **pipes) as process:
        yield process.stdout.readline().strip(), psutil.Process(process.pid)


def _cpu_seconds(scheduler: psutil.Process) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in (scheduler, *scheduler.children(recursive=True)))


def _on_cluster(home: Path, file: Path, truth: pd.DataFrame) -> tuple[Timing, float]:
    """Return the run, and its share of the CPU time that it and the cluster have used."""
    with _cluster() as (address, scheduler):
        (home / "datasets").mkdir(parents=True)
        (home / "datasets/t.yaml").write_text(f"scheduler: {address}")
        before = _cpu_seconds(scheduler)
        run = clean(home, file, truth, "--batches", BATCHES)
        return run, run.cpu / (run.cpu + _cpu_seconds(scheduler) - before)


def measure(scratch: Path, rows: int, repeats: int) -> None:
    truth = wide(rows)
    file = scratch / "wide.csv"
    synthetic.corrupt(truth, 0.01, list(truth.columns)).to_csv(file, index=False)
    alone, together, shares = [], [], []
    for turn in range(repeats):
        alone.append(clean(scratch / f"alone{turn}", file, truth, "--batches", BATCHES, prelude=ONE_THREAD))
        expected = (scratch / "out.csv").read_bytes()
        run, share = _on_cluster(scratch / f"together{turn}", file, truth)
        if (scratch / "out.csv").read_bytes() != expected:
            sys.exit("The cluster's result differs from that of one thread.")
        together.append(run)
        shares.append(share)

    one_thread, cluster = median_run(alone), median_run(together)
    table = f"100 columns × {rows:,} rows on Dask"
    lines = [
        [
            f"{table}: the run's own share of all CPU time",
            f"{median(shares):.0%}",
            "35%",
            "15%",
            cluster.quality,
        ],
        ratio(
            "The same: speed with two workers, over one thread",
            one_thread.seconds,
            cluster.seconds,
            "1.2×",
            "1.7×",
        ),
        [
            "The same: the run's peak memory",
            f"{cluster.peak_gb:.2f} GB",
            "",
            "",
            f"{one_thread.peak_gb:.2f} GB alone",
        ],
    ]
    print_table(HEADER, lines)


def main(quick: bool, *, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), 2500 if quick else 50_000, repeats)
