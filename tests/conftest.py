"""Real parts for the tests: PostgreSQL, the `ihc` command and Chromium.

With IHC_DATABASE_URL set, tests make their scratch databases on that server instead of an embedded one.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import sqlalchemy as sa
from hypothesis import settings

from ihc_dagster.cli import main
from ihc_dagster.settings import process
from ihc_dagster.settings.home import Home
from ihc_dagster.store.postgres.database import open_database
from ihc_dagster.store.postgres.server import embedded_server
from tests.s3 import S3Server

LONG_FILES = [
    f"test_{name}"
    for name in (
        "example",
        "backfills",
        "containers",
        "deciding",
        "daemon",
        "public_tables",
        "docs",
        "marts",
        "assets",
        "crashes",
        "removal",
        "clean",
        "copies",
        "determinism",
    )
]
process.tune()
os.environ["PYTHONPATH"] = str(Path(__file__).with_name("startup"))
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Under another name, which the parallel workers inherit and the product does not read.
EXTERNAL = os.environ.setdefault("IHC_TEST_SERVER", os.environ.pop("IHC_DATABASE_URL", ""))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with ExitStack() as stack:
        url = sa.make_url(EXTERNAL or stack.enter_context(embedded_server(tmp_path_factory.mktemp("server"))))
        engine = sa.create_engine(
            url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT", poolclass=sa.NullPool
        )
        if not EXTERNAL:  # The tests that kill a server have one of their own.
            with engine.connect() as connection:
                for statement in ("ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()"):
                    connection.exec_driver_sql(statement)
        yield engine


@contextmanager
def scratch_database(server, template="template1"):
    name = f"test_{uuid.uuid4().hex}"
    with server.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE {template}")
    try:
        yield server.url.set(drivername="postgresql", database=name)
    finally:
        with server.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def template(server, tmp_path_factory):
    """A database with the store's tables and Dagster's, which take longer to make than most tests to run."""
    from ihc_dagster.resources.instance import open_instance

    home = Home(tmp_path_factory.mktemp("template"))
    with scratch_database(server) as url:
        with (
            open_database(home, url.render_as_string(hide_password=False)) as database,
            open_instance(home, database),
        ):
            pass
        with server.connect() as connection:
            connection.exec_driver_sql(
                f"""SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
                    WHERE datname = '{url.database}'"""
            )
        yield url.database


@pytest.fixture(autouse=True)
def _never_the_checkouts_home(tmp_path):
    with pytest.MonkeyPatch.context() as own:  # A test may undo its `monkeypatch`.
        own.setenv("IHC_HOME", str(tmp_path / "home"))
        yield


@pytest.fixture
def home(request, server, tmp_path, monkeypatch):
    """An empty home and an empty store, as the environment names them, and a folder to work in."""
    bare = request.node.get_closest_marker("bare_database")
    with scratch_database(server, "template1" if bare else request.getfixturevalue("template")) as url:
        monkeypatch.setenv("IHC_DATABASE_URL", url.render_as_string(hide_password=False))
        monkeypatch.chdir(tmp_path)
        yield Home.from_environment()


@pytest.fixture
def embedded_home(tmp_path, monkeypatch):
    """A home with a server of its own."""
    monkeypatch.delenv("IHC_DATABASE_URL", raising=False)
    monkeypatch.chdir(tmp_path)
    return Home.from_environment()


@pytest.fixture
def database(home):
    with open_database(home) as opened:
        yield opened


@pytest.fixture(scope="session")
def forked():
    """What to put in the place of `python -c`, for a process that starts at once."""
    with tempfile.TemporaryDirectory() as folder:  # pytest's own paths are too long for a socket.
        arguments = [str(Path(__file__).with_name("forks.py")), f"{folder}/socket"]
        with subprocess.Popen(
            [sys.executable, "-P", *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd="/"
        ) as server:
            assert server.stdout.readline() == b"ready\n"
            yield [sys.executable, "-ISB", *arguments]


@dataclass
class Outcome:
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def ihc(capfd):
    """Run a command in this process, and check its exit status."""

    def run(*arguments, status=0):
        capfd.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        outcome = Outcome(*capfd.readouterr())
        assert code == status, outcome.err or outcome.out
        return outcome

    return run


@pytest.fixture
def no_dagster_runs(request, monkeypatch):
    """Clean through the service alone, for tests in which the run around it, a second each, plays no part."""
    from ihc_dagster.api.local_pipeline import LocalPipeline

    def clean(pipeline, since=None):
        with pipeline.service.session() as session, session.cleaning() as cleaning:
            if last := session.reader().progress().batches:
                cleaning.run_until(last, "repairs")
            session.mark_checked()

    if not request.node.get_closest_marker("with_dagster_runs"):
        monkeypatch.setattr(LocalPipeline, "clean", clean)


@pytest.fixture
def datasets():
    folder = Path(os.environ.get("IHC_DATASETS") or Path(__file__).parents[2] / "shared" / "datasets")
    if not (folder / "hospital").is_dir():
        pytest.skip("The public benchmark tables are not here. Name their folder in IHC_DATASETS.")
    return folder.absolute()


@pytest.fixture(scope="session")
def s3_server():
    with S3Server() as server:
        yield server


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """An empty bucket on a real S3 server on loopback. No test can reach any other."""
    for name, value in s3_server.variables.items():
        monkeypatch.setenv(name, value)
    return s3_server.new_bucket()


@pytest.fixture
def page():
    """A page that can reach only files and loopback. `page.problems` lists its script errors."""
    from playwright.sync_api import sync_playwright

    program = os.environ.get("IHC_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("Chromium is not installed. Install it, or name it in IHC_CHROMIUM.")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        page = browser.new_page(viewport={"width": 1600, "height": 1000})
        page.route(
            lambda url: not url.startswith(("file:", "http://127.0.0.1:")), lambda route: route.abort()
        )
        page.problems = []
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        yield page
        browser.close()


def pytest_collection_modifyitems(items):
    """Long files go first, so that the last ones to finish are short and no worker idles."""
    items.sort(key=lambda item: (*LONG_FILES, item.path.stem).index(item.path.stem))
