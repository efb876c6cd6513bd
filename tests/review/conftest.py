"""A dataset `t` with something on every page, and a client for the review pages."""

import html
import json
import re
from contextlib import ExitStack

import httpx
import pytest

from ihc_dagster.review.judging import BackgroundJudge
from ihc_dagster.review.server import serving
from ihc_dagster.service import DatasetService
from tests.review.tables import RULES, clinic
from tests.samples import PAGE_SECONDS, write


@pytest.fixture
def frame(ihc, home, no_dagster_runs):
    """Typos and cells against a rule are only suggested, and spellings are merged."""
    frame = clinic()
    ihc(
        "clean", write("t.csv", frame), "--key", "id", "--rules", write("r.txt", RULES), "--apply", "spelling"
    )
    return frame


class Reviewer:
    """Uses the pages as their script does."""

    def __init__(self, address, service):
        self.address = address
        self.judge = service.apply_decisions
        self.client = httpx.Client(
            base_url=address.url,
            headers={"Origin": address.url.rstrip("/")},
            trust_env=False,
            timeout=PAGE_SECONDS,
        )
        self.client.get(address.with_token)

    def page(self, route, **query):
        response = self.client.get(route, params={"dataset": "t", **query})
        assert response.status_code == 200, response.text
        return response.text

    def subjects(self, route, **query):
        """List what the page's cards would send. `first` makes the page wait for the latest queue."""
        attributes = re.findall(r"data-subject='([^']*)'", self.page(route, first="", **query))
        return [json.loads(html.unescape(attribute)) for attribute in attributes]

    def card(self, form, show="waiting"):
        [card] = [card for card in self.subjects("values", show=show) if card["form"] == form]
        return card

    def post(self, route, status=200, **body):
        response = self.client.post(route, json={"dataset": "t", **body})
        assert response.status_code == status, response.text
        return response.json() if status == 200 else response.text

    def decide(self, *requests):
        return self.post("decide", requests=requests)


@pytest.fixture
def serve(home, database, monkeypatch):
    """Start the pages in this process. Nothing is judged until a test calls `judge`."""
    monkeypatch.setattr(BackgroundJudge, "request", lambda *_: None)
    with ExitStack() as stack:

        def start(**options):
            address = stack.enter_context(serving(home, database, port=0, **options))
            reviewer = Reviewer(address, DatasetService(database, "t"))
            stack.callback(reviewer.client.close)
            return reviewer

        yield start


@pytest.fixture
def reviewer(frame, serve):
    return serve()
