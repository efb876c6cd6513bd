"""How quickly the review pages answer on a million rows with 50,000 suggestions, against a small table."""

import html
import json
import os
import re
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import httpx

from benchmarks.commands import orders
from benchmarks.tables import print_table
from ihc_dagster.engine.windows import Window
from ihc_dagster.review.server import serving
from ihc_dagster.service import DatasetService, Delivery, open_database
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import from_frame

SMALL_ROWS = 5000
REPEATS = 7
PAGES = {
    "Overview": ("/", {}),
    "Values": ("values", {}),
    "Cells": ("cells", {}),
    "Browse, with a search": ("browse", {"column": 1, "q": "foods"}),
    "Quarantine": ("quarantine", {}),
    "History": ("history", {}),
}


def _seconds(action: Callable[[], httpx.Response]) -> float:
    began = time.perf_counter()
    action().raise_for_status()
    return time.perf_counter() - began


def _measure(rows: int) -> tuple[dict[str, float], int]:
    """Return the median seconds of each request, and how many cells wait. Every repair is only suggested."""
    with tempfile.TemporaryDirectory() as folder, open_database(home := Home(Path(folder))) as database:
        service = DatasetService(database, "t")
        delivery = Delivery.of_table(from_frame(orders(rows)[0]), named=False)
        service.ingest([delivery], Config(), {"key": "order_id", "apply": ["none"]}, Window())
        with service.session() as session, session.cleaning() as cleaning:
            cleaning.run_until(session.reader().progress().batches, "repairs")
            waiting = session.reader().totals()["waiting"]

        with (
            serving(home, database, port=0) as address,
            httpx.Client(base_url=address.url, timeout=600, trust_env=False) as client,
        ):
            client.get(address.with_token)
            client.headers["Origin"] = address.url.rstrip("/")

            def get(route: str, **query: object) -> httpx.Response:
                return client.get(route, params={"dataset": "t", **query})

            def decide() -> float:
                subject = json.loads(
                    html.unescape(re.findall(r"data-subject='([^']*)'", get("cells").text)[0])
                )
                return _seconds(lambda: client.post("decide", json={"dataset": "t", "requests": [subject]}))

            times = {"The first page after the start": _seconds(lambda: get("cells"))}
            for title, (route, query) in PAGES.items():
                times[title] = statistics.median(map(_seconds, [partial(get, route, **query)] * REPEATS))
            times["A decision"] = statistics.median(decide() for _ in range(REPEATS))
            times["Cells, while it judges again"] = statistics.median(
                _seconds(lambda: get("cells")) for _ in range(REPEATS)
            )
            began = time.perf_counter()
            while "Judging again" in get("progress").text:
                time.sleep(0.1)
            times["Until that judging is done"] = time.perf_counter() - began
    return times, waiting


def main(quick: bool) -> None:
    os.environ.pop("IHC_DATABASE_URL", None)  # Never a store with real data.
    rows = 100_000 if quick else 1_000_000
    small, small_waiting = _measure(SMALL_ROWS)
    large, large_waiting = _measure(rows)
    print_table(
        [
            "Seconds",
            f"{SMALL_ROWS:,} rows, {small_waiting:,} waiting",
            f"{rows:,} rows, {large_waiting:,} waiting",
            "Ratio",
        ],
        [
            [title, f"{small[title]:.2f}", f"{large[title]:.2f}", f"{large[title] / small[title]:.1f}×"]
            for title in small
        ],
    )
