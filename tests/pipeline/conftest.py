"""The real daemon, running the package from a wheel outside the checkout."""

import compileall
import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
import zipfile
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import dagster as dg
import psutil
import pytest

from ihc_dagster import dataset_definitions
from ihc_dagster.resources.instance import open_instance
from ihc_dagster.store.postgres.statements import sql
from tests.samples import processes_of, start, wait_for

ROOT = Path(__file__).parents[2]


class Up:
    def __init__(self, home, instance):
        self.home, self.instance, self.process = home, instance, None

    def free_port(self):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.address = f"http://127.0.0.1:{port}"
        return port

    def start(self):
        port = self.free_port()
        # As a shell starts a background job.
        self.process = start(
            "up", "--port", port, prelude="import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
        )
        assert self.address in self.process.stdout.readline()
        self.review_address = self.process.stdout.readline().removeprefix("Review at ").strip()

    def stop(self, how):
        self.process.send_signal(how)
        self.process.communicate(timeout=60)
        wait_for(lambda: not [p for p in processes_of(self.home) if p.pid != os.getpid()], 20)
        return self.process.returncode

    def ask(self, query, **variables):
        body = json.dumps({"query": query, "variables": variables}).encode()
        request = urllib.request.Request(
            f"{self.address}/graphql", body, {"Content-Type": "application/json"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return json.load(reply)["data"]

    def backfill(self, **parameters):
        mutation = """mutation($p: LaunchBackfillParams!) {
            launchPartitionBackfill(backfillParams: $p) { __typename ... on PythonError { message } } }"""
        assert self.ask(mutation, p=parameters)["launchPartitionBackfill"] == {
            "__typename": "LaunchBackfillSuccess"
        }

    def backfills(self, count):
        """The outcomes, once this many backfills have ended."""

        def ended():
            found = [backfill.status.value for backfill in self.instance.get_backfills()]
            return len(found) == count and "REQUESTED" not in found and found

        return wait_for(ended, 300)

    def partitions(self, asset):
        return sorted(map(int, self.instance.get_materialized_partitions(dg.AssetKey(["t", asset]))))

    def failures(self):
        return self.instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))


@pytest.fixture(scope="session")
def unpacked_wheel(tmp_path_factory, worker_id):
    """The package as pip would install it. Of the parallel workers, the first builds it for all."""
    folder = tmp_path_factory.getbasetemp()
    if worker_id != "master":
        folder = folder.parent
    with (folder / "wheel.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "site").exists():
            draft = tmp_path_factory.mktemp("draft")
            unpack_wheel(tmp_path_factory.mktemp("source"), draft)
            draft.rename(folder / "site")
    return folder / "site"


def unpack_wheel(source, site):
    shutil.copytree(
        ROOT / "ihc_dagster", source / "ihc_dagster", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = f"from setuptools import build_meta; build_meta.build_wheel({str(source)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    zipfile.ZipFile(next(source.glob("*.whl"))).extractall(site)
    for path in list(site.glob("ihc_dagster/**/*.py")):  # With their times, the compiled kernels stay valid.
        own = ROOT / path.relative_to(site)
        shutil.copystat(own, path)
        for compiled in own.parent.glob(f"__pycache__/{own.stem}.*.nb[ic]"):
            (path.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(compiled, path.parent / "__pycache__")
    compileall.compile_dir(site, quiet=1)  # As pip does. Else each of the daemon's processes may have to.


@pytest.fixture
def from_wheel(unpacked_wheel, home, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(unpacked_wheel), prepend=os.pathsep)
    found = subprocess.check_output(
        [sys.executable, "-c", "import ihc_dagster; print(ihc_dagster.__file__)"], text=True
    )
    assert found.startswith(str(unpacked_wheel))


@pytest.fixture
def up(home, database, from_wheel):
    with open_instance(home, database) as instance:
        running = Up(home, instance)
        yield running
        if running.process and running.process.poll() is None:
            running.stop(signal.SIGTERM)


@pytest.fixture
def shop(home, from_wheel, monkeypatch):
    """`dg dev` in a copy of the example, on an instance with Dagster's own defaults."""
    project = shutil.copytree(ROOT / "examples/shop", Path("shop").absolute())
    # Only for the shop's own assets, which would take a second process each. Our jobs name their executor.
    (project / "src/shop/defs/executor.py").write_text(
        "import dagster as dg\ndefs = dg.Definitions(executor=dg.in_process_executor)"
    )
    (folder := Path("their-dagster").absolute()).mkdir()
    (folder / "dagster.yaml").write_text("telemetry: {enabled: false}\nnux: {enabled: false}")
    (folder / "dg.toml").write_text("[cli.telemetry]\nenabled = false")
    for name, value in {
        "DAGSTER_HOME": folder,
        "DG_CLI_CONFIG": folder / "dg.toml",
        "DAGSTER_DG_UPDATE_CHECK_ENABLED": 0,
        "SHOP_DATABASE_URL": os.environ["IHC_DATABASE_URL"],
        "PYTHONPATH": f"{os.environ['PYTHONPATH']}{os.pathsep}{project / 'src'}",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.delenv("IHC_DATABASE_URL")
    monkeypatch.chdir(project)
    with dg.DagsterInstance.get() as instance:
        running = Up(home, instance)
        yield running
        if running.process:
            family = psutil.Process(running.process.pid).children(recursive=True)
            for process in (running.process, *family):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            running.process.wait()


class Daemon:
    """Evaluates one dataset's sensors and runs what they ask for."""

    def __init__(self, home, database, instance):
        self.home, self.database, self.instance, self.inbox = home, database, instance, home.inbox("t")
        self.definitions, self.cursors = dataset_definitions(home.config("t")), {}

    def configure(self, text):
        self.home.config("t").write_text(f"settle_seconds: 0\n{text}")

    def tick(self, sensor):
        definitions = self.definitions
        with dg.build_sensor_context(
            self.instance, self.cursors.get(sensor), definitions=definitions, resources=definitions.resources
        ) as context:
            result = definitions.resolve_sensor_def(f"t_{sensor}").evaluate_tick(context)
        self.cursors[sensor] = result.cursor
        return result

    def feed(self):
        self.tick("inbox")
        return self.tick("inbox").skip_message

    def run(self):
        [request] = self.tick("drift").run_requests
        job = self.definitions.resolve_job_def("t_clean")
        result = job.execute_in_process(
            instance=self.instance, tags=request.tags, asset_selection=request.asset_selection
        )
        return [event.asset_key.path[-1] for event in result.get_asset_materialization_events()]

    def problems(self, check):
        """What the check last said; nothing if it passed."""
        key = dg.AssetCheckKey(dg.AssetKey(["t", "cleaned"]), check)
        evaluation = self.instance.get_latest_asset_check_evaluation_record(key).evaluation
        assert evaluation.passed != bool(evaluation.metadata["problems"].value)
        return evaluation.metadata["problems"].value

    def sizes(self):
        with self.database.reading() as connection:
            return sql(connection, "SELECT rows FROM ihc.batches ORDER BY batch").scalars().all()


@pytest.fixture
def daemon(ihc, home, database):
    ihc("init", "t")
    with open_instance(home, database) as instance:
        daemon = Daemon(home, database, instance)
        daemon.configure("")
        yield daemon


@pytest.fixture
def webhook(request, monkeypatch):
    """The texts that were posted. It fails once, with the test's status or with 500."""
    texts, statuses = [], [getattr(request, "param", 500)]

    class Chat(BaseHTTPRequestHandler):
        def do_POST(self):
            text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"]
            texts.extend([] if statuses else [text])
            self.send_response(statuses.pop() if statuses else 200)
            self.send_header("Location", "/moved")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Chat) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("CHAT", f"http://127.0.0.1:{server.server_port}/secret")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield texts
        server.shutdown()
