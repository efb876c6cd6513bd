"""Appends a round of decisions to the ledgers, and works out the round that takes another back."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.errors import InputError
from ihc_dagster.store.edit.review import CellChoice
from ihc_dagster.store.records import batches, blocks, decisions, meanings, removals, rounds, stages
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.decisions import DecisionRecord
from ihc_dagster.store.records.meanings import MeaningRecord
from ihc_dagster.store.records.stages import Position
from ihc_dagster.tables.input_table import check_cell

Record = TypeVar("Record", DecisionRecord, MeaningRecord)


def _value_subject(column: int, value: str, is_word: bool) -> Hashable:
    """Return what a mapping is about. A word's case does not matter."""
    return column, value.lower() if is_word else value, is_word


def record_round(
    connection: sa.Connection,
    dataset: DatasetRecord,
    chosen: Sequence[CellChoice | ValueMapping],
    reviewer: str,
    undoes: int | None = None,
) -> int:
    """Append one round of decisions, and return its number. Needs the decisions' lock.

    Of several decisions on the same cell or value, the last one counts.
    """
    by_cell = {}
    by_value = {}
    for decision in chosen:
        if isinstance(decision, CellChoice):
            by_cell[decision.row, decision.column] = decision
        else:
            by_value[_value_subject(decision.column, decision.value, decision.word)] = decision
    choices = list(by_cell.values())
    mappings = list(by_value.values())
    check_cell("the reviewer's name", reviewer)
    _check_values(dataset, choices, mappings)

    turn = _choose_turn(connection, dataset, {*by_cell, *by_value})
    versions = np.array([choice.row for choice in choices], np.int64)
    if np.isin(versions, removals.in_batches(connection, dataset, turn.batch, turn.batch).rows).any():
        raise InputError(f"Batch {turn.batch}, which is not finished, replaces that row. Decide once it is.")

    signature = rounds.sign(connection, reviewer, undoes)
    cells = blocks.read(connection, dataset, versions)
    meanings.add_round(connection, dataset, turn, signature, mappings)
    decisions.add_round(
        connection,
        dataset,
        turn,
        signature,
        versions=versions.tolist(),
        columns=[choice.column for choice in choices],
        actions=[choice.action for choice in choices],
        values=[choice.value for choice in choices],
        old_values=[cells.column(choice.column)[index].as_py() for index, choice in enumerate(choices)],
    )
    return signature.round


def _choose_turn(connection: sa.Connection, dataset: DatasetRecord, subjects: set[Hashable]) -> Position:
    """Return the turn for a round on these cells and values. It comes after all that has begun.

    Rounds that come quicker than the engine share a turn that is still waiting, so that one pass applies them
    all. But a turn says only one thing about each cell or value.
    """
    begun = stages.last_begun(connection, dataset)
    latest = rounds.latest_turn(connection, dataset)
    if latest > begun:  # The latest turn is still waiting.
        taken: set[Hashable] = {
            (cell.row, cell.column) for cell in decisions.in_turn(connection, dataset, latest)
        }
        for mapping in meanings.in_turn(connection, dataset, latest):
            taken.add(_value_subject(mapping.column, mapping.value, mapping.word))
        if taken.isdisjoint(subjects):
            return latest
    batch = max(begun, latest).batch
    is_judging = begun.turn > 0 and begun > stages.last_finished_turn(connection, dataset)
    if is_judging and batch == begun.batch < batches.count(connection, dataset):
        batch += 1  # A batch waits. Busy reviewers could otherwise hold it up for as long as they work.
    return Position(batch, decisions.next_turn(connection, dataset, batch))


def _check_values(dataset: DatasetRecord, choices: list[CellChoice], mappings: list[ValueMapping]) -> None:
    """Refuse a text that cannot be stored, and a mapping in a key column."""
    for choice in choices:
        check_cell(f"the value for {dataset.columns[choice.column]}", choice.value or "")
    for mapping in mappings:
        check_cell("the value", mapping.value + (mapping.means or ""))
        if mapping.column in dataset.key_columns:
            raise InputError(
                f"{dataset.columns[mapping.column]} is the key column, whose values never change."
            )


def decisions_that_undo(
    connection: sa.Connection, dataset: DatasetRecord, number: int
) -> list[CellChoice | ValueMapping]:
    """Return the decisions that give each cell and value of a round what it had before that round."""
    by_cell = defaultdict(list)
    for decision in decisions.on_cells_of_round(connection, dataset, number):
        by_cell[decision.row, decision.col].append(decision)
    by_value = defaultdict(list)
    for meaning in meanings.in_columns_of_round(connection, dataset, number):
        by_value[_value_subject(meaning.col, meaning.value, meaning.word)].append(meaning)

    undoing: list[CellChoice | ValueMapping] = []
    for cell, earlier in _with_predecessors(by_cell.values(), number):
        if earlier:
            undoing.append(CellChoice(cell.row, cell.col, earlier.action, earlier.value))
        else:
            undoing.append(CellChoice(cell.row, cell.col, "undo", None))
    for mapping, previous in _with_predecessors(by_value.values(), number):
        undoing.append(
            ValueMapping(mapping.col, mapping.value, previous.means if previous else None, mapping.word)
        )
    if not undoing:
        raise InputError("That decision is undone already, or its rows have left the table.")
    return undoing


def _with_predecessors(histories: Iterable[list[Record]], number: int) -> list[tuple[Record, Record | None]]:
    """Pair each of a round's entries with the one that held before it. Each history is of one subject."""
    pairs = []
    for history in histories:
        undone = {entry.undoes for entry in history}
        in_force = [entry for entry in history if entry.undoes is None and entry.round not in undone]
        if all(entry.round != number for entry in in_force):
            continue
        if in_force[-1].round != number:
            reviewer = in_force[-1].reviewer or "Someone"
            raise InputError(f"{reviewer} has decided on the same thing since. Undo that decision first.")
        pairs.append((in_force[-1], in_force[-2] if len(in_force) > 1 else None))
    return pairs
