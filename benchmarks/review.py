"""What a reviewer achieves on the review pages, simulated from the truth and recorded in a real store.

A decision is one card. The reviewer takes a column's cards in the order of the pages: the suggested values,
the suggested cells, what was changed, and then the values that share a rare word. The dataset is
judged again after each page.
"""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import names, spellings
from benchmarks.tables import datasets, in_processes, print_table, read
from ihc_dagster.engine.spellings.pairs import judge
from ihc_dagster.engine.windows import Window
from ihc_dagster.review.pages import CARDS_ON_PAGE
from ihc_dagster.service import DatasetService, Delivery, open_database
from ihc_dagster.service.cards import deciding
from ihc_dagster.service.cards.cards import TABS, CellCard, ValueCard, WordCard, tab_of
from ihc_dagster.service.cards.queue import OpenCards, Seen, read_queue
from ihc_dagster.service.cards.requests import (
    CellsRequest,
    ClusterRequest,
    MergeRequest,
    PageRequest,
    WordRequest,
)
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import from_frame
from training.pairs import fitting

STEPS = (0, 20, 100)
MUST_REMOVE = 1 / 3
HELD_TO_IT = ("`names`, companies", "`spellings`")

Card = ValueCard | CellCard
Answer = Callable[[Card, Seen], PageRequest]


@contextmanager
def _store() -> Iterator[Callable[..., DatasetService]]:
    """Give a function that cleans a table into a new store."""
    os.environ.pop("IHC_DATABASE_URL", None)  # Never a store with real data.
    with tempfile.TemporaryDirectory() as folder, open_database(Home(Path(folder))) as database:

        def clean(name: str, table: pd.DataFrame, batches: int, **flags: str) -> DatasetService:
            service = DatasetService(database, name)
            service.ingest(
                [Delivery.of_table(from_frame(table), named=False)], Config(), flags, Window(batches=batches)
            )
            with service.session() as session, session.cleaning() as cleaning:
                cleaning.run_until(session.reader().progress().batches, "repairs")
            return service

        yield clean


def _review(service: DatasetService, column: int | None, answer: Answer) -> tuple[list[pd.DataFrame], int]:
    """Return the cleaned table after each of `STEPS`, and how many cards there were."""
    tables = []
    decided = 0
    passed_over = set()
    with service.reading() as reader:
        values = reader.count_values()
    for step in STEPS:
        while decided < step:
            with service.reading() as reader:
                cards = OpenCards(reader, read_queue(reader, values))
            ordered = sorted(
                [*cards.clusters(column), *cards.cells(column)], key=lambda card: TABS.index(tab_of(card))
            )
            page = [card for card in ordered if card.id not in passed_over][
                : min(CARDS_ON_PAGE, step - decided)
            ]
            if not page:
                break
            for card in page:
                if card.is_related:  # Such a card stays in its list, and the reviewer pages on.
                    passed_over.add(card.id)
                decided += not deciding.record(service, [answer(card, cards.seen)], "simulated").changed
            service.apply_decisions()
        with service.reading() as reader:
            tables.append(reader.frame(reader.table(), "pandas").fillna(""))
    return tables, decided


def _answer_by_entity(typed: pd.Series, entity: pd.Series) -> Answer:
    """Accept what names the same entity as the card's form, and keep the rest apart."""
    entity_of = entity.groupby(typed).agg(lambda entities: entities.mode()[0]).to_dict()

    def answer(card: Card, seen: Seen) -> PageRequest:
        if isinstance(card, CellCard):
            is_right = entity_of.get(card.new) == entity_of[card.old]
            return CellsRequest.accepting(card, seen).model_copy(
                update={"action": "accept" if is_right else "reject"}
            )
        if isinstance(card, WordCard):  # No row has the suggested forms, so the truth does not ask for them.
            return WordRequest.accepting(card, seen).model_copy(update={"means": card.word})
        # A form that never came in, such as one with a mended word, stands for the card's first spelling.
        named = entity_of.get(card.form, entity_of.get(card.members[0].value))
        wrong = [
            position for position, member in enumerate(card.members) if entity_of.get(member.value) != named
        ]
        if card.is_related:
            same = [
                member.value
                for member in card.members
                if entity_of.get(member.value) == entity_of.get(card.form, "")
            ]
            return MergeRequest.accepting(card, seen).model_copy(update={"values": [card.form, *same]})
        return ClusterRequest.accepting(card, seen).model_copy(update={"taken_out": wrong})

    return answer


def _variants_left(
    clean: Callable[..., DatasetService],
    folds: list[judge.Trees],
    name: str,
    table: pd.DataFrame,
    entity: pd.Series,
) -> list[float]:
    """Return the share of one column's misplaced cells that is left after each step, and then the cards."""
    column = entity.name
    with mock.patch.object(judge, "shipped", return_value=folds[fitting.fold_of(name)]):
        service = clean(name.replace("/", " "), table, spellings.BATCHES)
        tables, cards = _review(service, list(table).index(column), _answer_by_entity(table[column], entity))

    def misplaced(cells: pd.Series) -> int:
        return spellings.outside_commonest(entity, cells) + spellings.outside_commonest(cells, entity)

    return [*(misplaced(result[column]) / misplaced(table[column]) for result in tables), cards]


def _names(folds: list[judge.Trees], subject: str) -> list[float]:
    folder, column = names.NAMES[subject]
    table, entities = (read(datasets() / "names" / folder / f"{file}.csv") for file in ("dirty", "entities"))
    with _store() as clean:
        return _variants_left(clean, folds, f"names/{folder}", table, entities[column])


def _spellings(folds: list[judge.Trees]) -> list[float]:
    """Take the mean over the columns that have variants."""
    results = []
    with _store() as clean:
        for name, values in spellings.columns().items():
            if values.entity.duplicated().any():
                typed = spellings.cells_of(values)
                entity = typed.map(values.set_index("value").entity)
                results.append(_variants_left(clean, folds, f"spellings/{name}", typed.to_frame(), entity))
    return list(np.mean(results, axis=0))


def _errors_left(name: str) -> list[float]:
    """Review a whole table that has a truth.

    A group whose cells differ in it gets its commonest true value.
    """
    dirty, truth = (read(datasets() / name / f"{file}.csv") for file in ("dirty", "clean"))

    def answer(card: Card, seen: Seen) -> PageRequest:
        true_values = truth.iloc[:, card.column]
        if isinstance(card, CellCard):
            value = true_values[card.rows].mode()[0]
            return CellsRequest.accepting(card, seen).model_copy(update={"action": "set", "value": value})
        return _answer_by_entity(dirty.iloc[:, card.column], true_values)(card, seen)

    with _store() as clean:
        service = clean(name, dirty, 100, rules=str(datasets() / name / "constraints.txt"))
        tables, cards = _review(service, None, answer)
    return [*(int((table.to_numpy() != truth.to_numpy()).sum()) for table in tables), cards]


def _run(job: Callable[[], list[float]]) -> list[float]:
    return job()


def main(_: bool) -> None:
    folds = fitting.folds(fitting.examples())
    jobs = {f"`names`, {subject}": partial(_names, folds, subject) for subject in names.NAMES}
    jobs["`spellings`"] = partial(_spellings, folds)
    jobs |= {f"`{name}`": partial(_errors_left, name) for name in ("hospital", "flights")}
    results = dict(zip(jobs, in_processes(_run, jobs.values()), strict=True))

    removed = {name: 1 - figures[-2] / figures[0] for name, figures in results.items()}
    rows = [
        [
            name,
            *(f"{left:.3f}" if isinstance(left, float) else left for left in figures[:-1]),
            f"{removed[name]:.0%}",
            f"{figures[-1]:.0f}",
        ]
        for name, figures in results.items()
    ]
    print_table(["Left", *(f"After {step}" for step in STEPS), "Removed of those left", "Cards"], rows)
    sys.exit(any(removed[name] < MUST_REMOVE for name in HELD_TO_IT))
