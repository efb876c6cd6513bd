"""Runs the review pages on uvicorn, in a thread, for the length of a `with` block."""

import os
import secrets
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import quote

import uvicorn

from ihc_dagster.errors import InputError
from ihc_dagster.review.access import Access
from ihc_dagster.review.app import create_app
from ihc_dagster.review.desk import Desk
from ihc_dagster.review.judging import BackgroundJudge
from ihc_dagster.service import Database
from ihc_dagster.settings.home import Home

LOOPBACK = "127.0.0.1"
DEFAULT_PORTS = range(8700, 8800)
MIN_TOKEN_LENGTH = 16
STOP_SECONDS = 5


class ReviewAddress(NamedTuple):
    """Where the pages are. Only `with_token` lets anyone in, so only `url` may be stored or logged."""

    url: str
    with_token: str


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    problem = ""
    for candidate in DEFAULT_PORTS if port is None else [port]:
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            problem = error.strerror or str(error)
    raise InputError(f"The review pages cannot listen on {host}: {problem}. Choose another host or port.")


def _token() -> str:
    """Return the token in `IHC_REVIEW_TOKEN`, which outlives a restart, or else a new one."""
    token = os.environ.get("IHC_REVIEW_TOKEN") or secrets.token_urlsafe(24)
    if len(token) < MIN_TOKEN_LENGTH or quote(token, safe="") != token:
        raise InputError(
            f"IHC_REVIEW_TOKEN must have at least {MIN_TOKEN_LENGTH} characters, all of them letters, digits,"
            " - or _."
        )
    return token


@contextmanager
def serving(
    home: Home,
    database: Database,
    *,
    dataset: str | None = None,
    host: str = LOOPBACK,
    port: int | None = None,
    allowed_hosts: Sequence[str] = (),
    user_header: str | None = None,
) -> Iterator[ReviewAddress]:
    """Serve the review pages of one dataset, or of all. The port 0 takes any free one."""
    token = _token()
    with _listen(host, port) as listener, BackgroundJudge(home) as judge:
        port = listener.getsockname()[1]
        shown_host = socket.gethostname() if host in ("0.0.0.0", "::") else host
        hosts = frozenset(name.lower() for name in (shown_host, *allowed_hosts))
        access = Access(token, f"ihc_token_{port}", hosts, user_header)
        desk = Desk(home, database, judge, dataset)
        config = uvicorn.Config(
            create_app(desk, access),
            access_log=False,  # It would hold the token, and searches for values.
            log_config=None,
            log_level="critical",
            lifespan="off",
            ws="none",
            http="h11",  # It limits the size of the headers.
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=STOP_SECONDS,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="review", daemon=True)
        thread.start()
        desk.warm_up()
        url = f"http://[{shown_host}]:{port}/" if ":" in shown_host else f"http://{shown_host}:{port}/"
        try:
            yield ReviewAddress(url, f"{url}?token={token}")
        finally:
            server.should_exit = True
            thread.join()
