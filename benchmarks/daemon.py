"""`ihc up`: what it costs while idle, and how soon a small file comes out."""

import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import mean

import dagster as dg
import psutil

from benchmarks.commands import HEADER, clean, environment, orders, ratio, seconds_of
from benchmarks.tables import print_table
from ihc_dagster.resources.instance import open_instance
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home
from ihc_dagster.store.postgres.database import open_database
from ihc_dagster.store.postgres.server import embedded_server

HISTORY, FILE_ROWS, DROPS = 50_000, 200, 5
WARM_UP, IDLE_SECONDS, TICK_SECONDS = 25, 60, 10
TRIVIAL = """
import os, dagster as dg

@dg.op
def nothing(): pass

@dg.job(executor_def=dg.in_process_executor)
def trivial(): nothing()

@dg.sensor(job=trivial, minimum_interval_seconds=1, default_status=dg.DefaultSensorStatus.RUNNING)
def flag():
    if os.path.exists(__file__ + ".flag"):
        os.remove(__file__ + ".flag")
        return dg.RunRequest()

defs = dg.Definitions(sensors=[flag])
"""
WORKSPACE = """
load_from:
  - python_module: {module_name: ihc_dagster.definitions, attribute: cleaning, location_name: cleaning}
  - python_file: trivial.py
"""


@contextmanager
def up(home: Path, workspace: Path | None = None) -> Iterator[psutil.Process]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    code = "from ihc_dagster.cli import main, up\n"
    code += f"up.WORKSPACE = {str(workspace)!r}\nmain()" if workspace else "main()"
    command = [sys.executable, "-c", code, "up", "--port", str(port)]
    with subprocess.Popen(
        command, env=environment(home), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as running:
        try:
            running.stdout.readline()
            time.sleep(WARM_UP)
            yield psutil.Process(running.pid)
        finally:
            running.terminate()


def used(root: psutil.Process) -> tuple[float, float]:
    """CPU seconds, those of ended children too, and GB, with shared pages counted once."""
    seconds = size = 0
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            seconds, size = seconds + sum(process.cpu_times()[:4]), size + process.memory_full_info().pss
    return seconds, size / 1e9


def idle(home: Path) -> list[str]:
    with up(home) as root:
        time.sleep(WARM_UP)  # The marts' first run.
        before = used(root)[0]
        time.sleep(IDLE_SECONDS)
        after, size = used(root)
    share = (after - before) / IDLE_SECONDS
    return ["Idle `ihc up`: share of a core", f"{share:.1%}", "8%", "3%", f"{size:.1f} GB in all"]


def until(start: Callable[[], object], latest: Callable[[], object], turn: int) -> float:
    """Each turn starts at another point between two ticks."""
    time.sleep((turn * TICK_SECONDS / DROPS - time.time()) % TICK_SECONDS)
    before, began = latest(), time.perf_counter()
    start()
    while latest() == before:
        if time.perf_counter() > began + 300:
            raise TimeoutError("The run never came.")
        time.sleep(0.2)
    return time.perf_counter() - began


def latency(home: Home, files: list[Path]) -> list[str]:
    (home.path / "trivial.py").write_text(TRIVIAL)
    (workspace := home.path / "workspace.yaml").write_text(WORKSPACE)
    done = dg.RunsFilter(job_name="trivial", statuses=[dg.DagsterRunStatus.SUCCESS])
    with (
        embedded_server(home.path) as url,
        open_database(home, url) as database,
        open_instance(home, database) as instance,
        up(home.path, workspace),
    ):

        def cleaned() -> float:
            return instance.get_latest_materialization_event(dg.AssetKey(["t", "cleaned"])).timestamp

        flag = home.path / "trivial.py.flag"
        trivial = mean(until(flag.touch, lambda: instance.get_runs_count(done), n) for n in range(DROPS))
        ours = mean(
            until(lambda file=file: file.rename(home.inbox("t") / file.name), cleaned, turn)
            for turn, file in enumerate(files)
        )
    measure = f"{FILE_ROWS} rows from inbox to `cleaned`, over a trivial run"
    return ratio(measure, ours - Config().settle_seconds, trivial, "3×", "1.5×")


def measure(scratch: Path) -> None:
    home, dirty = scratch / "daemon", orders(HISTORY + DROPS * FILE_ROWS)[0]
    files = [scratch / f"drop{number}.csv" for number in range(DROPS)]
    for number, file in enumerate(files):
        dirty[HISTORY + number * FILE_ROWS :][:FILE_ROWS].to_csv(file, index=False)
    dirty[:HISTORY].to_csv(scratch / "history.csv", index=False)
    seconds_of(home, "init", "t")
    clean(home, scratch / "history.csv", None, "--key", "order_id", "--marts")
    print_table(HEADER, [idle(home), latency(Home(home), files)])


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch))
