"""What whole commands cost: long tables, one more batch, many names, and the paper's model."""

import shutil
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

from benchmarks.commands import HEADER, Timing, clean, median_run, orders, ratio, seconds_of
from benchmarks.tables import datasets, print_table, read
from ihc_dagster.store.postgres.server import embedded_server
from ihc_dagster.trials import synthetic

LAST_RELEASE = "126969f"
LATER_BATCHES = 6
"""Three are cleaned with a warm cache, and three from an empty one."""
Line = list[str]


def plain_load(folder: Path, file: Path) -> float:
    """Time reading the CSV with pandas and loading the file by COPY, into a server that already runs."""
    with embedded_server(folder) as url, psycopg.connect(url) as connection:
        began = time.perf_counter()
        frame = read(file)
        connection.execute(f"CREATE TABLE t ({', '.join(f'c{n} text' for n in range(frame.shape[1]))})")
        with connection.cursor().copy("COPY t FROM STDIN (FORMAT csv, HEADER)") as copy:
            copy.write(file.read_bytes())
        connection.commit()
        return time.perf_counter() - began


def _peak(measure: str, run: Timing, must: str = "1 GB", aim: str = "0.6 GB") -> Line:
    return [
        f"{measure}: peak memory",
        f"{run.peak_gb:.2f} GB",
        must,
        aim,
        f"{run.cpu:.0f} CPU s; {run.quality}",
    ]


@dataclass
class Feed:
    """A long table in a file, with its truth, and the files of its next batches."""

    file: Path
    truth: pd.DataFrame
    later: list[Path]

    @classmethod
    def make(cls, scratch: Path, rows: int, batch: int) -> "Feed":
        dirty, truth = orders(rows + LATER_BATCHES * batch)
        parts = np.split(np.arange(len(dirty)), range(rows, len(dirty), batch))
        files = [scratch / f"orders{rows}-{number}.csv" for number in range(len(parts))]
        for file, part in zip(files, parts, strict=True):
            dirty.iloc[part].to_csv(file, index=False)
        return cls(files[0], truth[:rows], files[1:])

    @property
    def home(self) -> Path:
        return self.file.with_suffix("")

    def load(self, *options: object) -> Timing:
        """Clean the table into a new store, which replaces that of any earlier load."""
        shutil.rmtree(self.home, ignore_errors=True)
        return clean(self.home, self.file, self.truth, "--key", "order_id", *options)

    def one_more_batch(self, *, warm: bool) -> float:
        """Return the median seconds of three more batches."""
        seconds = []
        for _ in range(3):
            if not warm:
                shutil.rmtree(self.home / "cache")
            seconds.append(clean(self.home, self.later.pop(0), None).seconds)
        return median(seconds)


def long_tables(scratch: Path, rows: int, repeats: int, *, large: bool) -> list[Line]:
    batch = rows // 100
    feed = Feed.make(scratch, rows, batch)
    plain_loads, uncut_loads, loads = [], [], []
    for turn in range(repeats):  # They take turns, so that a slow minute hits all.
        plain_loads.append(plain_load(scratch / f"before{turn}", feed.file))
        uncut_loads.append(feed.load())
        plain_loads.append(plain_load(scratch / f"between{turn}", feed.file))
        loads.append(feed.load("--batch-rows", batch))
        plain_loads.append(plain_load(scratch / f"after{turn}", feed.file))
    plain, uncut, load = median(plain_loads), median_run(uncut_loads), median_run(loads)

    short = Feed.make(scratch, rows // 10, batch)
    short.load("--batch-rows", batch)
    on_short = short.one_more_batch(warm=True)
    warm = feed.one_more_batch(warm=True)
    status = median(seconds_of(feed.home, "status") for _ in range(3))
    cold = feed.one_more_batch(warm=False)
    lines = [
        ratio(f"{rows:,} rows × 10 in 100 batches, over pandas and COPY", load.seconds, plain, "15×", "6×"),
        _peak("The same", load),
        ratio("The same without `--batch-rows`", uncut.seconds, plain, "8×", "4×"),
        _peak("The same", uncut),
        ratio(f"One more batch: on {rows:,} rows over on {rows // 10:,}", warm, on_short, "1.5×", "1.1×"),
        ratio("The same, over `ihc status`", warm, status, "5×", "2×"),
        ratio("The same with an empty cache, over a warm one", cold, warm, "2.5×", "1.5×"),
    ]
    if large:
        longest = Feed.make(scratch, 10 * rows, batch)
        long_load = median_run([longest.load("--batch-rows", batch) for _ in range(repeats)])
        on_longest = longest.one_more_batch(warm=True)
        lines += [
            ratio(f"{10 * rows:,} rows over {rows:,}", long_load.seconds, load.seconds, "11×", "10×"),
            _peak("The same", long_load, "", ""),
            ratio(f"One more batch on them, over on {rows // 10:,}", on_longest, on_short, "1.5×", "1.1×"),
        ]
    return lines


def numbered_values(scratch: Path, rows: int) -> Line:
    """Values such as `shop 17` are all spelled alike, so each is a suspect beside many others."""
    rng = np.random.default_rng(0)
    columns = {}
    for name in ("shop", "product", "clerk", "depot", "route"):
        numbers = pd.Series(synthetic.popular(rng, 3000, rows))
        columns[name] = f"{name} " + numbers.astype(str)
        columns[f"{name}_code"] = "code " + (numbers * 7 % 3000).astype(str)
    truth = pd.DataFrame(columns)
    dirty = truth.copy()
    for name in dirty:
        mistyped = rng.random(rows) < 0.01
        dirty.loc[mistyped, name] = [synthetic.mistype(rng, text) for text in dirty[name][mistyped]]
    dirty.to_csv(scratch / "numbered.csv", index=False)
    run = clean(scratch / "numbered", scratch / "numbered.csv", truth)
    return _peak("The same size, with 1% typos in values such as `shop 17`", run)


def distinct_names(scratch: Path, count: int, repeats: int) -> Line:
    def seconds(count: int) -> float:
        rng = np.random.default_rng(0)
        first, last = synthetic.words(rng, 2000), synthetic.words(rng, 5000)
        chosen = rng.choice(len(first) * len(last), count, replace=False)
        names = first[chosen % len(first)] + " " + last[chosen // len(first)]
        file = scratch / f"names{count}.csv"
        pd.DataFrame({"name": rng.permutation(np.tile(names, 2))}).to_csv(file, index=False)
        return median(clean(scratch / f"names{count}-{turn}", file, None).seconds for turn in range(repeats))

    return ratio(
        f"{count:,} distinct names, over {count // 10:,}", seconds(count), seconds(count // 10), "15×", "10×"
    )


def papers_model(scratch: Path, repeats: int) -> Line:
    """Compare with the last release, which is taken from this checkout's history."""
    release = scratch / "release"
    release.mkdir()
    archive = subprocess.check_output(
        ["git", "archive", LAST_RELEASE, "ihc_dagster"], cwd=Path(__file__).parents[1]
    )
    subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
    hospital = datasets() / "hospital"
    options = (
        "--rules",
        hospital / "constraints.txt",
        "--model",
        "paper",
        "--strategy",
        "ihc",
        "--batches",
        100,
    )

    def cpu(name: str, prelude: str) -> float:
        runs = [
            clean(scratch / f"{name}{turn}", hospital / "dirty.csv", None, *options, prelude=prelude)
            for turn in range(1 + repeats)
        ]
        return median(run.cpu for run in runs[1:])  # The first run compiles the kernels.

    before = cpu("before", f"import sys; sys.path.insert(0, {str(release)!r})")
    measure = "`--model paper` on Hospital in 100 batches: CPU time, over release 0.2.0's"
    return ratio(measure, cpu("now", ""), before, "0.7×", "0.3×")


def main(quick: bool, *, repeats: int, large: bool) -> None:
    rows = 50_000 if quick else 1_000_000
    subprocess.run([sys.executable, "-m", "ihc_dagster.precompile"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        print_table(HEADER, long_tables(scratch, rows, repeats, large=large))
        others = [numbered_values(scratch, rows), distinct_names(scratch, rows // 5, repeats)]
        print_table(HEADER, others if quick else [*others, papers_model(scratch, repeats)])
