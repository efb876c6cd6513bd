"""Whole `ihc clean` commands, each in a new process with its own embedded PostgreSQL.

CPU time includes PostgreSQL's. Memory is the peak of the `ihc` process.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg

from benchmarks.tables import datasets, figures, print_table, read
from ihc_dagster.store.server import embedded_server
from ihc_dagster.trials import synthetic

AUTHORS = {"soccer-12k-1pct": 895, "hospital": 880}
"""CPU seconds of the authors' code, PostgreSQL included, measured once on the same kind of machine."""
HEADER = ["Measure", "Measured", "Must", "Aim", "Behind it"]
LAUNCH = """
import os, sys
_, status, use = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(use.ru_utime + use.ru_stime, use.ru_maxrss)
sys.exit(status > 0)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu: float
    peak_gb: float
    engine: float
    quality: str


def clean(folder: Path, file: Path, truth: pd.DataFrame | None, *options: object) -> Timing:
    """With the truth, the command also writes the table, and it is scored."""
    variables = {k: v for k, v in os.environ.items() if k != "IHC_DATABASE_URL"} | {"IHC_HOME": str(folder)}
    output = [] if truth is None else ["-o", folder.parent / "out.csv"]
    command = [sys.executable, "-m", "ihc_dagster", "clean", file, "--name", "t", "--json", *output, *options]
    began = time.perf_counter()
    # Through a small process: a child of this one would start with this one's peak memory as its own.
    done = subprocess.run(
        [sys.executable, "-S", "-c", LAUNCH, *map(str, command)],
        env=variables,
        capture_output=True,
        check=True,
    )
    seconds, (totals, usage) = time.perf_counter() - began, done.stdout.splitlines()
    cpu, kilobytes = map(float, usage.split())
    quality = ""
    if truth is not None:
        quality = "fixed {fixed:.3f}, precision {precision:.3f}".format_map(
            figures(read(file), read(folder.parent / "out.csv"), truth)
        )
    return Timing(seconds, cpu, kilobytes / 1e6, json.loads(totals)["engine_seconds"], quality)


def seconds_of(folder: Path, *arguments: object) -> float:
    variables = {k: v for k, v in os.environ.items() if k != "IHC_DATABASE_URL"} | {"IHC_HOME": str(folder)}
    command, began = [sys.executable, "-m", "ihc_dagster", *map(str, arguments)], time.perf_counter()
    subprocess.run(command, env=variables, capture_output=True, check=True)
    return time.perf_counter() - began


def stored_mb(folder: Path) -> float:
    return sum(f.stat().st_size for f in (folder / "postgres/data/base").rglob("*") if f.is_file()) / 1e6


def plain_load(folder: Path, file: Path) -> float:
    """Reading the CSV with pandas and loading the file by COPY, into a server that already runs."""
    with embedded_server(folder) as url, psycopg.connect(url) as connection:
        began = time.perf_counter()
        frame = read(file)
        connection.execute(f"CREATE TABLE t ({', '.join(f'c{n} text' for n in range(frame.shape[1]))})")
        with connection.cursor().copy("COPY t FROM STDIN (FORMAT csv, HEADER)") as copy:
            copy.write(file.read_bytes())
        connection.commit()
        return time.perf_counter() - began


def against_the_authors(scratch: Path) -> None:
    soccer, hospital = datasets() / "soccer-12k-1pct", datasets() / "hospital"
    rows = []
    for folder, options in (
        (soccer, ["--known-errors", soccer / "errors.csv", "--drift", "ikl"]),
        (hospital, ["--rules", hospital / "constraints.txt"]),
    ):
        common = (
            folder / "dirty.csv",
            read(folder / "clean.csv"),
            *options,
            "--strategy",
            "ihc",
            "--batches",
            100,
        )
        paper, robust = (
            clean(scratch / f"{folder.name}-{m}", *common, "--model", m) for m in ("paper", "robust")
        )
        name, authors = f"`{folder.name}`", AUTHORS[folder.name]
        rows += [
            [
                f"{name}, `paper`: speed-up, whole command",
                f"{authors / paper.cpu:.0f}×",
                "60×",
                "150×",
                f"{paper.cpu:.1f} CPU s; {paper.quality}",
            ],
            [
                f"{name}, `paper`: speed-up, engine only",
                f"{authors / paper.engine:.0f}×",
                "100×",
                "500×",
                f"{paper.engine:.1f} s",
            ],
            [
                f"{name}: `robust` over `paper`",
                f"{robust.cpu / paper.cpu:.2f}×",
                "2×",
                "1×",
                f"{robust.cpu:.1f} CPU s; {robust.quality}",
            ],
        ]
    print_table(HEADER, rows)


def wide(rows: int) -> pd.DataFrame:
    """25 unrelated entities of 20 to 2,000 values, each with three columns that it determines."""
    rng, columns = np.random.default_rng(0), {}
    for entity, values in enumerate(np.geomspace(20, 2000, 25).astype(int)):
        codes = rng.integers(values, size=rows)
        for level, share in enumerate((1, 2, 5, 10)):
            columns[f"e{entity}_{level}"] = synthetic.words(rng, values)[codes // share]
    return pd.DataFrame(columns, dtype=str)


def at_scale(scratch: Path, rows: int) -> None:
    batch, runs, extra, marts = rows // 100, {}, {}, {}
    long, more, options = (
        scratch / "long.csv",
        scratch / "more.csv",
        ("--batch-rows", rows // 100, "--key", "order_id"),
    )
    for size in (rows // 10, rows):
        truth, home = synthetic.orders(size + batch, shops=2000, products=3000), scratch / f"long{size}"
        dirty = synthetic.corrupt(truth, 0.01 / 0.9, list(truth.columns[1:]))
        dirty[:size].to_csv(long, index=False)
        dirty[size:].to_csv(more, index=False)
        runs[size], stored = clean(home, long, truth[:size], *options), stored_mb(home)
        seconds_of(home, "marts", "t")
        extra[size], status = clean(home, more, None), seconds_of(home, "status")
        marts[size] = seconds_of(home, "marts", "t")
    changed, today = np.random.default_rng(0).choice(rows, batch, replace=False), dirty.copy()
    today.iloc[changed, 1:] = dirty.iloc[changed[::-1], 1:].to_numpy()
    today.to_csv(more, index=False)
    snapshot = clean(home, more, None, "--mode", "snapshot")
    load, truth = plain_load(scratch / "plain", long), wide(rows // 20)
    synthetic.corrupt(truth, 0.01, list(truth.columns)).to_csv(scratch / "wide.csv", index=False)
    broad = clean(scratch / "wide", scratch / "wide.csv", truth, "--batch-rows", batch)
    (small, large), (early, late), (few, many) = runs.values(), extra.values(), marts.values()

    def ratio(measure: str, over: float, under: float, must: str, aim: str = "") -> list[str]:
        return [measure, f"{over / under:.2f}×", must, aim, f"{over:.1f} s against {under:.1f} s"]

    print_table(
        HEADER,
        [
            ratio(f"{rows:,} rows over {rows // 10:,}: time", large.seconds, small.seconds, "12×", "10×"),
            ratio("The same over pandas and COPY", large.seconds, load, "10×", "4×"),
            [
                "The same: peak memory",
                f"{large.peak_gb:.2f} GB",
                "1 GB",
                "0.6 GB",
                f"{small.peak_gb:.2f} GB at a tenth",
            ],
            ["The same: PostgreSQL's size", f"{stored:.0f} MB", "250 MB", "150 MB", large.quality],
            ratio("A snapshot with 1% changed, over the first load", snapshot.seconds, large.seconds, "0.2×"),
            ratio(
                "One more batch, on the long history over the short",
                late.seconds,
                early.seconds,
                "2×",
                "1.2×",
            ),
            ratio("The same on the long history, over `ihc status`", late.seconds, status, "4×", "2×"),
            ratio("The marts after it, on the long history over the short", many, few, "1.5×", "1.1×"),
            [
                f"100 columns × {len(truth):,} rows: peak memory",
                f"{broad.peak_gb:.2f} GB",
                "1.5 GB",
                "1 GB",
                f"{broad.seconds:.0f} s, {broad.quality}",
            ],
        ],
    )
    print(f"{rows:,} rows: {large.cpu:.0f} CPU s, {large.engine:.0f} s in the engine.")


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "ihc_dagster.precompile"], check=True)
        at_scale(Path(scratch), 50_000 if quick else 1_000_000)
        if not quick:
            against_the_authors(Path(scratch))
