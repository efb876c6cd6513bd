"""`ihc up` runs the store, the Dagster UI, the sensors and the review pages until it is stopped."""

import json
import os
import signal
import socket
import subprocess
import sys
import urllib.request
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import psutil
import sqlalchemy as sa

from ihc_dagster.cli.serve import stop_signal
from ihc_dagster.cli.terminal import note
from ihc_dagster.errors import InputError
from ihc_dagster.review.server import serving
from ihc_dagster.sensors import webhook
from ihc_dagster.service import Database, dataset_names, open_database
from ihc_dagster.settings.config import config_at
from ihc_dagster.settings.home import Home

HOST = "127.0.0.1"
PORT = 3000
WORKSPACE = Path(__file__).resolve().parents[1] / "workspace.yaml"
STOP_SECONDS = 10
RELOAD = "mutation { reloadWorkspace { __typename } }"

# A shell gives a background job an ignored SIGINT, and `dagster dev` then ignores SIGTERM too. The thread
# stops Dagster when this command dies without a word, which closes the pipe.
DAGSTER = """\
import os, runpy, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
threading.Thread(target=lambda: (os.read(0, 1), os.killpg(0, signal.SIGKILL)), daemon=True).start()
runpy.run_module("dagster", run_name="__main__")
"""


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else range(PORT, PORT + 100):
        with suppress(OSError, OverflowError), socket.create_server((HOST, port)):
            return port
    raise InputError(f"Port {wanted or PORT} of {HOST} is not free. Choose another with --port.")


def _send_graphql(address: str, query: str) -> bool:
    """Send a query to the Dagster UI, and tell whether it has answered."""
    request = urllib.request.Request(
        f"{address}/graphql", json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120):
            return True
    except OSError:
        return False


def _config_times(home: Home, database: Database) -> dict[str, int] | None:
    """Return each dataset's name with the time at which its config was written, or None while the store is
    down.

    When either changes, Dagster must load its definitions again.
    """
    try:
        names = dict.fromkeys(dataset_names(database), 0)
    except sa.exc.SQLAlchemyError:
        return None
    for name in home.configured():
        with suppress(InputError, OSError):
            names[name] = home.config(name).stat().st_mtime_ns
    return names


def _alert_store_down(home: Home) -> None:
    """Post that the store is down. Dagster's own tables are in it, so no sensor ticks that could say so."""
    for name in home.configured():
        with suppress(InputError):
            variable = config_at(home.config(name)).alerts.webhook_env
            webhook.post_outage(home, variable, name, "the store does not answer")


def _stop(dagster: subprocess.Popen[bytes]) -> None:
    """End Dagster and all that it started. A run cut short goes on at the next start."""
    with suppress(psutil.NoSuchProcess):
        family = psutil.Process(dagster.pid).children(recursive=True)
        dagster.terminate()
        with suppress(subprocess.TimeoutExpired):
            dagster.wait(STOP_SECONDS)
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(dagster.pid, signal.SIGKILL)
    dagster.wait()


def _report_broken_configs(home: Home) -> None:
    for name in home.configured():
        try:
            config_at(home.config(name))
        except InputError as error:
            note(f"{error} The other datasets go on.")


def _start_dagster(home: Home, port: int, log: Path, review_url: str) -> subprocess.Popen[bytes]:
    """Start `dagster dev` in a process group of its own. The instance must be open."""
    from ihc_dagster.resources.instance import with_connection_reuse

    variables = {
        "DAGSTER_HOME": str(log.parent),
        "IHC_HOME": str(home.path),
        "IHC_CONFIGS": str(home.configs),
        "IHC_REVIEW_URL": os.environ.get("IHC_REVIEW_URL") or review_url,
        "IHC_DAGSTER_URL": with_connection_reuse(os.environ["IHC_DAGSTER_URL"]),
        "DAGSTER_SENSOR_GRPC_TIMEOUT_SECONDS": "3600",  # A tick may take in a large file.
    }
    command = [sys.executable, "-c", DAGSTER, "dev", "-w", str(WORKSPACE), "-h", HOST, "-p", str(port)]
    with log.open("wb") as output:
        return subprocess.Popen(
            command,
            env=os.environ | variables,
            cwd=log.parent,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )


def up(arguments: Namespace) -> None:
    """Start Dagster, and have it load its definitions again whenever a dataset or a config changes."""
    from ihc_dagster.resources.instance import open_instance

    home = Home.from_environment()
    port = _free_port(arguments.port)
    address = f"http://{HOST}:{port}"
    stop = stop_signal()
    _report_broken_configs(home)

    log = home.folder("dagster") / "up.log"
    with open_database(home) as database, open_instance(home, database), serving(home, database) as review:
        loaded = _config_times(home, database)
        dagster = _start_dagster(home, port, log, review.url)
        note(f"Starting Dagster; its log is {log}")
        if not os.environ.get("IHC_DATABASE_URL"):  # The embedded server has no password to keep.
            note(f"To query the store meanwhile: psql '{database.address()}'")
        is_ready = False
        try:
            while not stop.wait(2 if is_ready else 0.3):
                if dagster.poll() is not None:
                    raise RuntimeError(f"Dagster stopped by itself. See {log}")
                if not is_ready and _send_graphql(address, "{ version }"):
                    is_ready = True
                    print(f"The Dagster UI is at {address}  (Ctrl-C stops everything)")
                    print(f"Review at {review.with_token}", flush=True)
                current = _config_times(home, database)
                if current is None:
                    _alert_store_down(home)
                elif is_ready and current != loaded and _send_graphql(address, RELOAD):
                    loaded = current
        finally:
            _stop(dagster)
