"""`ihc init` and `ihc up`."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import psutil
import sqlalchemy as sa
import yaml

from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.cli.terminal import note, printable
from ihc_dagster.errors import InputError
from ihc_dagster.sensors import webhook
from ihc_dagster.service import Database, dataset_names, open_database, open_service
from ihc_dagster.settings.config import Config, config_at
from ihc_dagster.settings.home import Home

HOST, PORT = "127.0.0.1", 3000
WORKSPACE = Path(__file__).resolve().parents[1] / "workspace.yaml"
STOP_SECONDS = 10

# A shell gives a background job an ignored SIGINT, and `dagster dev` then ignores SIGTERM too. The thread
# stops Dagster when this command dies without a word, which closes the pipe.
DAGSTER = """\
import os, runpy, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
threading.Thread(target=lambda: (os.read(0, 1), os.killpg(0, signal.SIGKILL)), daemon=True).start()
runpy.run_module("dagster", run_name="__main__")
"""


def init(arguments: Namespace) -> None:
    from ihc_dagster.resources.instance import instance_folder

    home, name = Home.from_environment(), arguments.name
    path = home.config(name)
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is. Edit it, or choose another name.")
    terms = _stored_terms(home, name)
    home.folder("datasets")
    inbox = home.folder("inbox", name)
    instance_folder(home)
    path.write_text(_config_text(terms))
    print(f"Config: {path}\nInbox:  {inbox}")
    if terms:
        print(
            printable(f"Mode:   {terms.describe()}. It is that of the last delivery, and is in the config.")
        )
    print("Run `ihc up`, then drop files into the inbox.")


def _stored_terms(home: Home, name: str) -> LoadOptions | None:
    """The terms of the dataset's last delivery, if it has had one."""
    if not (home.path / "postgres").exists() and not os.environ.get("IHC_DATABASE_URL"):
        return None
    try:
        with open_service(home, name) as service, service.reading() as reader:
            return reader.terms(Config()) if reader.exists else None
    except InputError as error:
        note(f"{error} So the config does not show the mode that {name} may have there.")
        return None


def _config_text(terms: LoadOptions | None) -> str:
    """The template, with the lines of these terms in force."""
    lines = Path(__file__).with_name("dataset.yaml").read_text().splitlines()
    values = terms.stored() if terms and terms.keyed else {"mode": "append"} if terms else {}
    values.pop("schema", None)
    for place, line in enumerate(lines):
        setting = re.match(r"# (\w+): \S+ +(#.*)", line)
        if setting and setting[1] in values:
            written = yaml.safe_dump({setting[1]: values[setting[1]]}, allow_unicode=True, width=10_000)
            lines[place] = f"{written.strip():<30} {setting[2]}"
    return "\n".join(lines) + "\n"


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else range(PORT, PORT + 100):
        with suppress(OSError, OverflowError), socket.create_server((HOST, port)):
            return port
    raise InputError(f"Port {wanted or PORT} of {HOST} is not free. Choose another with --port.")


def _ask(address: str, query: str) -> bool:
    request = urllib.request.Request(
        f"{address}/graphql", json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120):
            return True
    except OSError:
        return False


def _names(home: Home, database: Database) -> dict[str, int] | None:
    """The datasets, each with when its config was written, which may add an asset. None while the store
    is away."""
    try:
        names = dict.fromkeys(dataset_names(database), 0)
    except sa.exc.SQLAlchemyError:
        return None
    for name in home.configured():
        with suppress(InputError, OSError):
            names[name] = home.config(name).stat().st_mtime_ns
    return names


def _alert_store_down(home: Home) -> None:
    """Dagster's own tables are in the store, so no sensor ticks that could say this."""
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


def up(arguments: Namespace) -> None:
    from ihc_dagster.resources.instance import open_instance, reusing

    home, stop, port = Home.from_environment(), threading.Event(), _free_port(arguments.port)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    for name in home.configured():
        try:
            config_at(home.config(name))
        except InputError as error:
            note(f"{error} The other datasets go on.")
    address, log = f"http://{HOST}:{port}", home.folder("dagster") / "up.log"
    with open_database(home) as database, open_instance(home, database), log.open("wb") as output:
        known, ready = _names(home, database), False
        variables = {
            "DAGSTER_HOME": str(log.parent),
            "IHC_HOME": str(home.path),
            "IHC_DAGSTER_URL": reusing(os.environ["IHC_DAGSTER_URL"]),
            "DAGSTER_SENSOR_GRPC_TIMEOUT_SECONDS": "3600",  # A tick may take in a large file.
        }
        command = [sys.executable, "-c", DAGSTER, "dev", "-w", str(WORKSPACE), "-h", HOST, "-p", str(port)]
        dagster = subprocess.Popen(
            command,
            env=os.environ | variables,
            cwd=log.parent,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        note(f"Starting Dagster; its log is {log}")
        if not os.environ.get("IHC_DATABASE_URL"):  # The embedded server has no password to keep.
            note(f"To query the store meanwhile: psql '{database.address()}'")
        try:
            while not stop.wait(2 if ready else 0.3):
                if dagster.poll() is not None:
                    raise RuntimeError(f"Dagster stopped by itself. See {log}")
                if not ready and (ready := _ask(address, "{ version }")):
                    print(f"The Dagster UI is at {address}  (Ctrl-C stops everything)", flush=True)
                names = _names(home, database)
                if names is None:
                    _alert_store_down(home)
                if (
                    ready
                    and names not in (None, known)
                    and _ask(address, "mutation { reloadWorkspace { __typename } }")
                ):
                    known = names
        finally:
            _stop(dagster)
