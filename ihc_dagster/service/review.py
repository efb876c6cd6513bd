"""Gives the review queue, turns a person's request into decisions, and applies them.

The `for_...` functions only return decisions. `DatasetService.decide` records them.
"""

import getpass
import os
from collections.abc import Callable, Sequence

from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.service.locks import lock_decisions, locked
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.store.edit import recording, review
from ihc_dagster.store.edit.review import CellChoice, ReviewGroup
from ihc_dagster.store.edit.review import decision_for_word as for_word
from ihc_dagster.store.edit.review import decisions_for_group as for_group
from ihc_dagster.store.postgres.database import Database
from ihc_dagster.store.records.decisions import Action
from ihc_dagster.store.run.cleaning import BatchCleaner
from ihc_dagster.wording import count

__all__ = ["Action", "CellChoice", "Decision", "DecisionMaker", "ReviewGroup", "for_group", "for_word"]

Decision = CellChoice | ValueMapping
"""A decision on one cell, or on a value or a word."""
DecisionMaker = Callable[[DatasetReader], Sequence[Decision]]
"""A function that makes decisions. It runs under the cleaning lock, so what it reads cannot go stale."""


def queue(reader: DatasetReader) -> list[ReviewGroup]:
    """Return the undecided groups. Those that are expected to have the most wrong cells come first."""
    return review.queue(reader.connection, reader.dataset)


def for_cell(
    reader: DatasetReader, position: int, column: int, action: Action, value: str | None
) -> Decision:
    """Return the decision for an action on the cell at a position of the cleaned table."""
    version = reader.version_at(position)
    return review.decision_for_cell(reader.connection, reader.dataset, version, column, action, value)


def for_spelling(
    reader: DatasetReader, column: int, text: str, action: Action, value: str | None
) -> list[Decision]:
    """Return the decisions for an action on one variant, or on a form together with all its variants."""
    return review.decisions_for_spelling(reader.connection, reader.dataset, column, text, action, value)


def new_mappings(reader: DatasetReader, meanings: Sequence[ValueMapping]) -> list[ValueMapping]:
    """Leave out the mappings that the dataset's aliases or decisions have already, and those on its key."""
    return review.new_mappings(reader.connection, reader.dataset, meanings)


def decide(database: Database, name: str, choose: DecisionMaker) -> Sequence[Decision]:
    """Record and apply one round of decisions. See `DatasetService.decide`."""
    with locked(database, name) as connection:
        lock_decisions(connection, name)
        reader = DatasetReader(connection, name)
        reader.require_exists()
        decisions = choose(reader)
        if decisions:
            recording.record_round(connection, reader.dataset, decisions, default_reviewer())
            connection.commit()  # If applying them fails, the next run applies them.
            with BatchCleaner(connection, reader.dataset) as cleaning:
                cleaning.apply_decisions()
    return decisions


def default_reviewer() -> str:
    """Return the name that a decision gets if nothing else tells: `IHC_REVIEWER`, or else the login name."""
    try:
        return os.environ.get("IHC_REVIEWER") or getpass.getuser()
    except (KeyError, OSError):  # A container may run under an id that has no name.
        return "unknown"


def describe(decisions: Sequence[Decision]) -> str:
    """Say in one sentence how much has been decided."""
    mappings = [decision for decision in decisions if isinstance(decision, ValueMapping)]
    words = sum(mapping.word for mapping in mappings)
    sizes = {"value": len(mappings) - words, "word": words, "cell": len(decisions) - len(mappings)}
    parts = [count(size, noun) for noun, size in sizes.items() if size]
    return f"Decided on {' and '.join(parts)}." if parts else "Nothing was decided."
