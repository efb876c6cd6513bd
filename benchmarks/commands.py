"""Timing whole `ihc` commands, each in a new process with its own embedded PostgreSQL.

CPU time includes PostgreSQL's. Memory is the peak of the largest process, mapped files included.
"""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks.tables import figures, read
from ihc_dagster.trials import synthetic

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


def environment(home: Path) -> dict[str, str]:
    return {k: v for k, v in os.environ.items() if k != "IHC_DATABASE_URL"} | {"IHC_HOME": str(home)}


def orders(rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The long table with 1% errors, and its truth."""
    truth = synthetic.orders(rows, shops=2000, products=3000)
    return synthetic.corrupt(truth, 0.01 / 0.9, list(truth.columns[1:])), truth


def ratio(measure: str, over: float, under: float, must: str = "", aim: str = "") -> list[str]:
    return [measure, f"{over / under:.2f}×", must, aim, f"{over:.1f} s against {under:.1f} s"]


def median_run(runs: list[Timing]) -> Timing:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def clean(
    folder: Path, file: Path, truth: pd.DataFrame | None, *options: object, prelude: str = ""
) -> Timing:
    """With the truth, the command also writes the table, and it is scored. `prelude` is code to run first."""
    output = [] if truth is None else ["-o", folder.parent / "out.csv"]
    program = f"{prelude}\nimport sys\nfrom ihc_dagster.cli import main\nsys.exit(main())"
    command = [sys.executable, "-c", program, "clean", file, "--name", "t", "--json", *output, *options]
    began = time.perf_counter()
    # Through a small process: a child of this one would start with this one's peak memory as its own.
    done = subprocess.run(
        [sys.executable, "-S", "-c", LAUNCH, *map(str, command)],
        env=environment(folder),
        capture_output=True,
        check=False,
    )
    if done.returncode:
        sys.exit(f"Cleaning {file.name} failed:\n{done.stderr.decode()}")
    seconds, (totals, usage) = time.perf_counter() - began, done.stdout.splitlines()
    cpu, kilobytes = map(float, usage.split())
    quality = ""
    if truth is not None:
        quality = "fixed {fixed:.3f}, precision {precision:.3f}".format_map(
            figures(read(file), read(folder.parent / "out.csv"), truth)
        )
    return Timing(seconds, cpu, kilobytes / 1e6, json.loads(totals)["engine_seconds"], quality)


def seconds_of(folder: Path, *arguments: object) -> float:
    command, began = [sys.executable, "-m", "ihc_dagster", *map(str, arguments)], time.perf_counter()
    subprocess.run(command, env=environment(folder), capture_output=True, check=True)
    return time.perf_counter() - began
