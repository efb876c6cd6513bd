"""Reads the input of a turn's first stage, which is either a batch's rows or a round of decisions."""

from collections.abc import Callable
from functools import partial

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.engine.encoding import CellDecision, encode_batch, encode_decisions
from ihc_dagster.engine.records import EncodedBatch
from ihc_dagster.engine.state import State
from ihc_dagster.store.records import batches, blocks, datasets, decisions, meanings, removals, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.decisions import InheritableDecision
from ihc_dagster.store.records.source_record import absences
from ihc_dagster.store.records.stages import Position


def read_decisions(
    connection: sa.Connection, dataset: DatasetRecord, turn: Position, state: State
) -> Callable[[], EncodedBatch]:
    """Read a round of decisions, and return the function that encodes it."""
    cell_decisions = decisions.in_turn(connection, dataset, turn)
    value_mappings = meanings.in_turn(connection, dataset, turn)
    return partial(encode_decisions, state, cell_decisions, value_mappings)


def read_batch(
    connection: sa.Connection, dataset: DatasetRecord, batch: int, state: State
) -> tuple[DatasetRecord, Callable[[], EncodedBatch]]:
    """Read a batch. Return the dataset with its present columns, and the function that encodes the batch."""
    start, stop = batches.row_range(connection, dataset, batch)
    batch_sources = sources.with_rows(connection, dataset, start, stop)
    if any(source.changes for source in batch_sources):  # They may have come since the dataset was read.
        dataset = datasets.get(connection, dataset.name, dataset.generation)
        state.rename(dataset.columns)
    width = max([len(state.columns), *(source.width for source in batch_sources)])
    cells = blocks.read_range(connection, dataset, start, stop - start).select(range(width))
    removed = removals.in_batches(connection, dataset, batch, batch).rows
    carried = _carry_decisions(connection, dataset, batch, start, cells) if len(removed) else []
    absent = absences(batch_sources, start, stop, width)
    return dataset, partial(encode_batch, state, cells, absent, removed, carried)


def _carry_decisions(
    connection: sa.Connection, dataset: DatasetRecord, batch: int, first_row: int, cells: pa.Table
) -> list[CellDecision]:
    """Copy decisions to the batch's updated rows, where the decided cell is unchanged. Return the copies."""
    carried: dict[tuple[int, int], InheritableDecision] = {}
    for decision in decisions.inheritable(connection, dataset, batch, first_row):
        # A predecessor within this batch passes on only what it has inherited itself.
        predecessor_has_it = (
            decision.predecessor < first_row or (decision.predecessor, decision.col) in carried
        )
        if (
            predecessor_has_it
            and cells.column(decision.col)[decision.row - first_row].as_py() == decision.old
        ):
            carried[decision.row, decision.col] = decision
    decisions.add_carried(connection, dataset, batch, carried.values())
    return [
        CellDecision(decision.row, decision.col, decision.old if decision.value is None else decision.value)
        for decision in carried.values()
    ]


def source_labels(connection: sa.Connection, dataset: DatasetRecord, batch: int, state: State) -> list[str]:
    """Name the sources that add or remove rows in a batch, which the state has just taken in."""
    adding = sources.with_rows(connection, dataset, state.batch_start, len(state))
    removing = sources.with_removals_in(connection, dataset, batch)
    return list(dict.fromkeys(source.label for source in adding + removing))
