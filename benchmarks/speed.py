"""What whole commands cost: long and wide tables, one more batch, and the paper's runs."""

import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import psycopg

from benchmarks import daemon, shards
from benchmarks.commands import HEADER, Timing, clean, orders, ratio, seconds_of
from benchmarks.tables import datasets, print_table, read
from ihc_dagster.store.postgres.server import embedded_server
from ihc_dagster.trials import synthetic

AUTHORS = {"soccer-12k-1pct": 895, "hospital": 880}
"""CPU seconds of the authors' code, PostgreSQL included, measured once on the same kind of machine."""
REPEATS = 3


def megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6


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


@dataclass
class History:
    """A long table that has been loaded, and the next rows of its feed."""

    home: Path
    rows: int
    load: Timing
    plain: float
    stored: float
    cached: float
    later: list[Path]

    @classmethod
    def of(cls, scratch: Path, rows: int, batch: int) -> "History":
        (dirty, truth), home = orders(rows + REPEATS * batch), scratch / f"long{rows}"
        files = [scratch / f"long{rows}-{number}.csv" for number in range(1 + REPEATS)]
        for file, part in zip(
            files, np.split(np.arange(len(dirty)), range(rows, len(dirty), batch)), strict=True
        ):
            dirty.iloc[part].to_csv(file, index=False)
        del dirty
        before = plain_load(scratch / f"before{rows}", files[0])
        load = clean(home, files[0], truth[:rows], "--batch-rows", batch, "--key", "order_id")
        plain = (before + plain_load(scratch / f"after{rows}", files[0])) / 2
        return cls(
            home,
            rows,
            load,
            plain,
            megabytes(home / "postgres/data/base"),
            megabytes(home / "cache"),
            files[1:],
        )


def more_batches(histories: list[History], with_marts: list[History]) -> dict[tuple[str, int], float]:
    """Medians, by what was run and the history's rows. They take turns, so that a slow minute hits all."""
    seconds: dict[tuple[str, int], list[float]] = {}
    for each in with_marts:
        seconds_of(each.home, "marts", "t")
    for turn in range(REPEATS):
        for each in histories:
            found = {
                "batch": clean(each.home, each.later[turn], None).seconds,
                "status": seconds_of(each.home, "status"),
            } | ({"marts": seconds_of(each.home, "marts", "t")} if each in with_marts else {})
            for name, own in found.items():
                seconds.setdefault((name, each.rows), []).append(own)
    return {name: median(own) for name, own in seconds.items()}


def snapshot(scratch: Path, history: History, batch: int) -> Timing:
    today = pd.concat(map(read, [scratch / f"long{history.rows}-0.csv", *history.later]))
    changed = np.random.default_rng(0).choice(history.rows, batch, replace=False)
    today.iloc[changed, 1:] = today.iloc[changed[::-1], 1:].to_numpy()
    today.to_csv(scratch / "today.csv", index=False)
    return clean(history.home, scratch / "today.csv", None, "--mode", "snapshot")


def at_scale(scratch: Path, rows: int, *, large: bool) -> None:
    batch = rows // 100
    short, long, *longest = (History.of(scratch, n, batch) for n in (rows // 10, rows, *[rows * 10] * large))
    more = more_batches([short, long, *longest], [short, long])
    truth = wide(rows // 20)
    synthetic.corrupt(truth, 0.01, list(truth.columns)).to_csv(scratch / "wide.csv", index=False)
    broad = clean(scratch / "wide", scratch / "wide.csv", truth, "--batch-rows", batch)
    uncut = clean(
        scratch / "uncut",
        scratch / f"long{rows}-0.csv",
        orders(rows + REPEATS * batch)[1][:rows],
        "--key",
        "order_id",
    )

    def peak(measure: str, run: Timing, must: str, aim: str) -> list[str]:
        return [
            f"{measure}: peak memory",
            f"{run.peak_gb:.2f} GB",
            must,
            aim,
            f"{run.cpu:.0f} CPU s, {run.engine:.0f} s in the engine; {run.quality}",
        ]

    def size(history: History, must: str = "", aim: str = "") -> list[str]:
        return [
            "The same: PostgreSQL's size",
            f"{history.stored:.0f} MB",
            must,
            aim,
            f"The cache folder has {history.cached:.0f} MB",
        ]

    def one_more(history: History) -> list[str]:
        measure = f"One more batch: on {history.rows:,} rows over on {short.rows:,}"
        return ratio(measure, more["batch", history.rows], more["batch", short.rows], "1.5×", "1.1×")

    table = [
        ratio(f"{rows:,} rows, over pandas and COPY", long.load.seconds, long.plain, "10×", "4×"),
        peak("The same", long.load, "1 GB", "0.6 GB"),
        size(long, "250 MB", "150 MB"),
        ratio("The same rows without `--batch-rows`", uncut.seconds, long.plain),
        peak("The same", uncut, "", ""),
    ]
    for each in longest:
        table += [
            ratio(f"{each.rows:,} rows over {rows:,}", each.load.seconds, long.load.seconds, "11×", "10×"),
            peak("The same", each.load, "2.5 GB", "1 GB"),
            size(each),
        ]
    table += [
        *map(one_more, (long, *longest)),
        ratio(
            f"One more batch on {rows:,}, over `ihc status`",
            more["batch", rows],
            more["status", rows],
            "4×",
            "2×",
        ),
        ratio(
            f"The marts after it: on {rows:,} over on {short.rows:,}",
            more["marts", rows],
            more["marts", short.rows],
            "1.5×",
            "1.1×",
        ),
        ratio(
            "A snapshot with 1% changed, over the first load",
            snapshot(scratch, long, batch).seconds,
            long.load.seconds,
            "0.2×",
        ),
        peak(f"100 columns × {len(truth):,} rows", broad, "1.5 GB", "1 GB"),
    ]
    print_table(HEADER, table)


def main(quick: bool, large: bool = False) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "ihc_dagster.precompile"], check=True)
        at_scale(Path(scratch), 50_000 if quick else 1_000_000, large=large)
        if not quick:
            against_the_authors(Path(scratch))
            daemon.measure(Path(scratch))
        if large:
            shards.main(quick)
