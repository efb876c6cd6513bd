"""`ihc review serve` runs the review pages until it is stopped."""

import signal
import threading
from argparse import Namespace

from ihc_dagster.cli.terminal import note
from ihc_dagster.review.server import LOOPBACK, serving
from ihc_dagster.service import DatasetService, open_database
from ihc_dagster.settings.home import Home


def stop_signal() -> threading.Event:
    """Return an event that is set by Ctrl-C, by SIGTERM, or when the terminal closes."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    return stop


def serve(arguments: Namespace) -> None:
    """Serve the pages of one dataset, or of all, and print the address that opens them."""
    home = Home.from_environment()
    stop = stop_signal()
    with open_database(home) as database:
        if arguments.name is not None:
            with DatasetService(database, arguments.name).reading() as reader:
                reader.require_exists()
        with serving(
            home,
            database,
            dataset=arguments.name,
            host=arguments.host,
            port=arguments.port,
            allowed_hosts=arguments.allow_host or (),
            user_header=arguments.user_header,
        ) as address:
            if arguments.host not in (LOOPBACK, "localhost", "::1"):
                note("Warning: other machines can reach these pages, and plain HTTP does not hide the token.")
            print(f"Review at {address.with_token}  (Ctrl-C stops it)", flush=True)
            stop.wait()
