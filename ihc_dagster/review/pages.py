"""The pages. Each reads one moment of the store, and changes nothing."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
from starlette.requests import Request
from starlette.responses import HTMLResponse

from ihc_dagster.errors import InputError
from ihc_dagster.review.desk import Desk
from ihc_dagster.review.rendering import render
from ihc_dagster.review.reviewers import is_named_by_proxy, reviewer_of
from ihc_dagster.service import DatasetReader
from ihc_dagster.service.cards.cards import TABS, CellCard, ClusterCard, ValueCard, WordCard, tab_of
from ihc_dagster.service.cards.queue import Seen, single_cells
from ihc_dagster.service.cards.requests import CellsRequest, ClusterRequest, MergeRequest, WordRequest
from ihc_dagster.settings.config import config_or_defaults
from ihc_dagster.wording import changed_and_waiting

CARDS_ON_PAGE = 10
LINES_ON_PAGE = 50
ROWS_ON_CARD = 3
SAMPLE_ROWS = 12
LINES_OF_ROUND = 8

Card = TypeVar("Card", ValueCard, CellCard)


class Page(NamedTuple):
    items: Sequence[Any]
    number: int
    has_more: bool


class SampleRow(NamedTuple):
    position: int
    cells: tuple[str, ...]


class Visit:
    """One request for a page of a dataset, with the parameters that those pages share."""

    def __init__(self, request: Request, reader: DatasetReader) -> None:
        self.request = request
        self.reader = reader
        self.desk: Desk = request.app.state.desk
        self.column = self._number("column", below=len(reader.dataset.columns))
        self.page_number = self._number("page", below=1 << 24) or 1
        self.first_ids = request.query_params.getlist("first")
        """The cards that are shown again, and so come first."""

    def _number(self, name: str, below: int) -> int | None:
        text = self.request.query_params.get(name)
        if not text:
            return None
        if not (text.isascii() and text.isdecimal() and len(text) < 10 and int(text) < below):
            raise InputError(f"There is no such {name}.")
        return int(text)

    def skipped(self, size: int) -> int:
        return (self.page_number - 1) * size

    def page_of(self, items: Sequence[Any], size: int) -> Page:
        """Cut out the page that was asked for, or the last one if the list has become shorter."""
        number = min(self.page_number, max(1, -(-len(items) // size)))
        return Page(items[(number - 1) * size : number * size], number, len(items) > number * size)

    def choose_cards(self, cards: Iterable[Card]) -> tuple[list[Card], dict[str, Any]]:
        """Return the cards of the tab that is open, and what the template needs to show the tabs."""
        tabs: dict[str, list[Card]] = {tab: [] for tab in TABS}
        shown_again = []
        for card in cards:
            tabs[tab_of(card)].append(card)
            if card.id in self.first_ids:
                shown_again.append(card)
        show = self.request.query_params.get("show") or next((tab for tab in TABS if tabs[tab]), TABS[0])
        if show not in TABS:
            raise InputError("There is no such tab.")
        chosen = tabs[show]
        if shown_again:
            chosen = [card for card in chosen if card.id not in self.first_ids]
            start = min(self.skipped(CARDS_ON_PAGE), len(chosen))
            chosen[start:start] = shown_again
        return chosen, {"show": show, "tab_sizes": {tab: len(tabs[tab]) for tab in TABS}}

    def rows(self, versions: Iterable[int]) -> dict[int, SampleRow]:
        """Read these row versions as they came in. Any that has left the table meanwhile is left out."""
        wanted = np.array(list(dict.fromkeys(versions)), np.int64)
        positions = self.reader.positions_of(wanted)
        wanted = wanted[positions >= 0]
        cells = zip(*(column.to_pylist() for column in self.reader.raw_rows(wanted).columns), strict=True)
        rows = map(SampleRow, positions[positions >= 0].tolist(), cells)
        return dict(zip(wanted.tolist(), rows, strict=True))

    def render(self, template: str, **context: Any) -> HTMLResponse:
        shared = {
            "name": self.reader.name,
            "columns": self.reader.dataset.columns,
            "column": self.column,
            "progress": _progress(self.desk, self.reader),
        }
        return render(self.request, template, **_identity(self.request) | shared | context)


@contextmanager
def _visiting(request: Request) -> Iterator[Visit]:
    desk: Desk = request.app.state.desk
    with desk.service(request.query_params.get("dataset", "")).reading() as reader:
        yield Visit(request, reader)


def _identity(request: Request) -> dict[str, Any]:
    return {"reviewer": reviewer_of(request), "may_rename": not is_named_by_proxy(request)}


def _progress(desk: Desk, reader: DatasetReader) -> dict[str, Any]:
    """Say whether decisions are still being judged. This also picks up any that an earlier server left."""
    unjudged = reader.unjudged_turn()
    if unjudged:
        desk.judge.request(reader.name)
        is_behind_batch = unjudged.batch > reader.progress().finished
        text = (
            f"Your decisions apply once batch {unjudged.batch} is cleaned."
            if is_behind_batch
            else "Judging again…"
        )
        return {"is_judging": True, "problem": desk.judge.problem(reader.name), "text": text}
    columns = reader.column_counts()
    counts = changed_and_waiting(
        sum(counts.changed for counts in columns), sum(counts.waiting for counts in columns)
    )
    return {"is_judging": False, "problem": None, "text": counts}


def overview(request: Request) -> HTMLResponse:
    """Show each dataset's columns, those with the most cells waiting first."""
    desk: Desk = request.app.state.desk
    datasets = []
    for name in desk.names():
        with desk.service(name).reading() as reader:
            totals = reader.totals()
            columns: list[dict[str, Any]] = [
                {"number": number, "name": title, "waiting": counts.waiting, "changed": counts.changed}
                | counts._asdict()
                for number, (title, counts) in enumerate(
                    zip(reader.dataset.columns, reader.column_counts(), strict=True)
                )
                if number not in reader.dataset.key_columns
            ]
            datasets.append(
                {
                    "name": name,
                    "rows": totals["rows"],
                    "counts": changed_and_waiting(totals["repaired"], totals["waiting"]),
                    "warnings": totals["warnings"],
                    "alerts": reader.alert_messages(config_or_defaults(desk.home.config(name))),
                    "columns": sorted(columns, key=lambda column: (-column["waiting"], -column["changed"])),
                }
            )
    return render(request, "overview.html", name=None, datasets=datasets, **_identity(request))


def _subject(card: ValueCard, seen: Seen) -> dict[str, Any]:
    """Return the request that accepts a card as it is. The page's script adds what the reviewer changes."""
    if isinstance(card, WordCard):
        return WordRequest.accepting(card, seen).model_dump()
    request_class = MergeRequest if card.is_related else ClusterRequest
    return request_class.accepting(card, seen).model_dump()


def values(request: Request) -> HTMLResponse:
    """Show one card for each cluster of values."""
    with _visiting(request) as visit:
        cards = visit.desk.cards(visit.reader, exact=bool(visit.first_ids))
        chosen, tabs = visit.choose_cards(cards.clusters(visit.column))
        page = visit.page_of(chosen, CARDS_ON_PAGE)
        items = [(card, _subject(card, cards.seen)) for card in page.items]
        return visit.render("values.html", page=page._replace(items=items), **tabs)


def sample_rows(request: Request) -> HTMLResponse:
    """Give the first and the last row of each spelling on a card."""
    with _visiting(request) as visit:
        queue = visit.desk.cards(visit.reader).queue
        card = next((card for card in queue.clusters if card.id == request.query_params.get("card")), None)
        if card is None:
            return visit.render("rows.html", sample=[])
        texts = [card.form] if isinstance(card, ClusterCard) else []
        texts += [member.value for member in card.members[:SAMPLE_ROWS]]
        lines = {line["value"]: line for line in queue.look_up(card.column, texts).to_pylist()}
        versions = [lines[text][end] for text in texts if text in lines for end in ("first", "last")]
        sample = list(visit.rows(versions).values())[:SAMPLE_ROWS]
        return visit.render("rows.html", sample=sample, column=card.column)


def cells(request: Request) -> HTMLResponse:
    """Show one card for each group of like cells, or for each cell of one group."""
    with _visiting(request) as visit:
        cards = visit.desk.cards(visit.reader, exact=bool(visit.first_ids))
        chosen, tabs = visit.choose_cards(cards.cells(visit.column))
        group = next((card for card in chosen if card.id == request.query_params.get("group")), None)
        if group:
            page = visit.page_of(group.rows, CARDS_ON_PAGE)
            page = page._replace(items=single_cells(visit.reader, group, list(page.items)))
        else:
            page = visit.page_of(chosen, CARDS_ON_PAGE)

        rows = visit.rows(version for card in page.items for version in card.rows[:ROWS_ON_CARD])
        items = []
        for card in page.items:
            subject = CellsRequest.accepting(card, cards.seen, is_part_of_group=group is not None)
            sample = [rows[version] for version in card.rows[:ROWS_ON_CARD] if version in rows]
            items.append((card, subject.model_dump(), sample))
        return visit.render(
            "cells.html", page=page._replace(items=items), is_one_by_one=group is not None, **tabs
        )


def browse(request: Request) -> HTMLResponse:
    """List and search one column's values."""
    with _visiting(request) as visit:
        dataset = visit.reader.dataset
        column = visit.column
        if column is None:
            column = min(set(range(len(dataset.columns))) - set(dataset.key_columns), default=0)
        cards = visit.desk.cards(visit.reader, exact=bool(visit.first_ids))
        query = request.query_params.get("q", "")
        skipped = visit.skipped(LINES_ON_PAGE)
        lines, found = visit.desk.value_list(visit.reader, cards, column).search(
            query, skipped, LINES_ON_PAGE
        )
        items = [
            (line, {"value": line.value, "cells": line.cells, "column": column, "seen": cards.seen})
            for line in lines
        ]
        return visit.render(
            "browse.html",
            column=column,
            is_key=column in dataset.key_columns,
            query=query,
            found=found,
            page=Page(items, visit.page_number, found > skipped + LINES_ON_PAGE),
            word_subject=WordRequest(id="word", column=column, seen=cards.seen).model_dump(),
        )


def quarantine(request: Request) -> HTMLResponse:
    """Show the rows that should not be trusted yet, with the reasons."""
    with _visiting(request) as visit:
        quarantined = visit.desk.quarantine(visit.reader)
        page = visit.page_of(quarantined, 2 * CARDS_ON_PAGE)
        rows = visit.rows(version for version, _ in page.items)
        items = [(rows[version], reason) for version, reason in page.items if version in rows]
        return visit.render("quarantine.html", page=page._replace(items=items), total=len(quarantined))


def history(request: Request) -> HTMLResponse:
    """Show who decided what, and when."""
    with _visiting(request) as visit:
        size = 2 * CARDS_ON_PAGE
        rounds = visit.reader.decision_rounds(visit.skipped(size), size + 1, LINES_OF_ROUND)
        versions = [line.version for round_ in rounds for line in round_.lines if line.version is not None]
        positions = dict(
            zip(versions, visit.reader.positions_of(np.array(versions, np.int64)).tolist(), strict=True)
        )
        page = Page(rounds[:size], visit.page_number, len(rounds) > size)
        return visit.render("history.html", page=page, positions=positions)


def progress(request: Request) -> HTMLResponse:
    """Give the footer's line on the judging that follows decisions."""
    with _visiting(request) as visit:
        return visit.render("progress.html")
