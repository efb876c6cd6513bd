"""People's decisions: the queue, what a request means for cells and values, and recording it."""

from collections.abc import Callable, Sequence

from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.service.locks import locked
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.store import review
from ihc_dagster.store.cleaning import Cleaning
from ihc_dagster.store.database import Database
from ihc_dagster.store.review import Action, Choice, ReviewGroup
from ihc_dagster.store.review import choice_for_word as for_word
from ihc_dagster.store.review import choices as for_group

__all__ = ["Action", "Choice", "Choose", "Decided", "ReviewGroup", "for_group", "for_word"]

Decided = Choice | ValueMapping
Choose = Callable[[DatasetReader], Sequence[Decided]]


def queue(reader: DatasetReader) -> list[ReviewGroup]:
    return review.queue(reader.connection, reader.dataset)


def for_cell(reader: DatasetReader, position: int, column: int, action: Action, value: str | None) -> Decided:
    version = reader.version_at(position)
    return review.choice_for_cell(reader.connection, reader.dataset, version, column, action, value)


def for_spelling(
    reader: DatasetReader, column: int, text: str, action: Action, value: str | None
) -> list[Decided]:
    return review.choices_for_spelling(reader.connection, reader.dataset, column, text, action, value)


def new_meanings(reader: DatasetReader, meanings: Sequence[ValueMapping]) -> list[ValueMapping]:
    return review.unsaid(reader.connection, reader.dataset, meanings)


def decide(database: Database, name: str, choose: Choose) -> Sequence[Decided]:
    """Record and apply one round of decisions. See `DatasetService.decide`."""
    with locked(database, name) as connection:
        reader = DatasetReader(connection, name)
        reader.require()
        if chosen := choose(reader):
            review.record(connection, reader.dataset, chosen)
            connection.commit()
            with Cleaning(connection, reader.dataset) as cleaning:
                cleaning.apply_decisions()
    return chosen
