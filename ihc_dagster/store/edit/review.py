"""Lists the groups of `ihc review list`, and turns a person's request into decisions.

A decision is either a `CellChoice` for one cell, or a `ValueMapping` for a value or a word in every row.
`recording.py` stores them.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.engine.spellings.rewording import is_one_word
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.store.records import blocks, meanings, spellings, verdicts
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.decisions import Action


@dataclass(frozen=True)
class ReviewGroup:
    """Identical repairs, or identical suggestions, which a person can decide on together.

    Attributes:
        kind: `repair` or `suggestion`.
        rows: The versions that have the cells.
        whole: The group is a merge. A decision on it is one on the value, in later rows too.
    """

    kind: str
    column: int
    old: str
    new: str
    rows: list[int]
    confidence: float
    evidence: str
    whole: bool

    @property
    def id(self) -> str:
        """A name that is the same in every listing. Its letter keeps spreadsheets from reading a number."""
        digest = hashlib.sha256(repr((self.kind, self.column, self.old, self.new)).encode()).hexdigest()
        return ("s" if self.whole else "g") + digest[:8]


@dataclass(frozen=True)
class CellChoice:
    """A decision on one cell of the version `row`. `value` is its new text, or None for what came in."""

    row: int
    column: int
    action: Action
    value: str | None


def queue(connection: sa.Connection, dataset: DatasetRecord) -> list[ReviewGroup]:
    """Return the undecided groups. Those that are expected to have the most wrong cells come first."""
    return [ReviewGroup(*fields) for fields in verdicts.review_groups(connection, dataset)]


def _chosen_value(action: Action, proposed: str | None, typed: str | None) -> str | None:
    """Return the value that an action chooses, or None for what came in."""
    return {"accept": proposed, "set": typed}.get(action)


def _mapping(column: int, value: str, chosen: str | None) -> ValueMapping:
    """Return the mapping of a value to the chosen one. To keep what came in, a value maps to itself."""
    return ValueMapping(column, value, value if chosen is None else chosen)


def decisions_for_group(
    group: ReviewGroup, action: Action, value: str | None = None
) -> list[CellChoice | ValueMapping]:
    """Return the decisions that an action on a group of the queue stands for."""
    chosen = _chosen_value(action, group.new, value)
    if group.whole:
        return [_mapping(group.column, group.old, chosen)]
    return [CellChoice(version, group.column, action, chosen) for version in group.rows]


def decisions_for_spelling(
    connection: sa.Connection,
    dataset: DatasetRecord,
    column: int,
    text: str,
    action: Action,
    value: str | None,
) -> list[CellChoice | ValueMapping]:
    """Return the decisions for an action on one variant, or on a form together with all its variants."""
    variants = [variant for variant in spellings.variants(connection, dataset) if variant.column == column]
    proposals = {
        variant.value: variant.suggestion if variant.form is None else variant.form for variant in variants
    }
    if proposals.get(text) is not None:
        subjects = [text]
    else:
        subjects = [variant.value for variant in variants if variant.form == text] + [text]
    if action != "set" and all(proposals.get(subject) is None for subject in subjects):
        raise InputError(
            f"In {dataset.columns[column]}, {text!r} is in no merge to {action}. See `ihc spellings"
            f" {dataset.name}`."
        )
    return [
        _mapping(column, subject, _chosen_value(action, proposals.get(subject), value))
        for subject in subjects
    ]


def decision_for_word(column: int, word: str, means: str) -> ValueMapping:
    """Return the decision that a word means another text, in every value of the column."""
    if not is_one_word(word):
        raise InputError(f"{word!r} is not one word. For a whole value, use --spelling.")
    return ValueMapping(column, word, means, word=True)


def decision_for_cell(
    connection: sa.Connection,
    dataset: DatasetRecord,
    version: int,
    column: int,
    action: Action,
    value: str | None,
) -> CellChoice | ValueMapping:
    """Return the decision for an action on one cell.

    Accepting or rejecting a cell that is only respelled is a decision on its value.
    """
    if action == "set":
        return CellChoice(version, column, action, value)
    old = blocks.read_one(connection, dataset, version)[column]
    form = spellings.proposed_form(connection, dataset, column, old)
    if form is not None and not verdicts.has_entry_in_force(connection, dataset, version, column):
        return _mapping(column, old, _chosen_value(action, form, value))
    proposed = verdicts.last_proposal(connection, dataset, version, column)
    if proposed is None:
        raise InputError(
            f"That cell of {dataset.columns[column]!r} has no repair or suggestion to {action}."
            " Use `ihc review set` to give it a value."
        )
    return CellChoice(version, column, action, _chosen_value(action, proposed, value))


def new_mappings(
    connection: sa.Connection, dataset: DatasetRecord, mappings: Sequence[ValueMapping]
) -> list[ValueMapping]:
    """Leave out the mappings that the dataset's aliases or decisions have already, and those on its key."""
    in_force: dict[tuple[int, str], str | None] = {
        (find_column(dataset.columns, column_name, "aliases"), value): means
        for column_name, value, means in dataset.settings.aliases
    }
    in_force |= meanings.of_whole_values(connection, dataset)
    return [
        mapping
        for mapping in mappings
        if in_force.get((mapping.column, mapping.value)) != mapping.means
        and mapping.column not in dataset.key_columns
    ]
