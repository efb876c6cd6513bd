"""Makes the engine's state from the record alone. It has no models, so the next batch trains them."""

from collections.abc import Callable

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine import updates
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.rebuild import restore_ledgers
from ihc_dagster.engine.records import SpellingChanges
from ihc_dagster.engine.state import State
from ihc_dagster.store.records import (
    batches,
    blocks,
    decisions,
    meanings,
    removals,
    sources,
    spellings,
    stages,
    verdicts,
)
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import absences
from ihc_dagster.store.records.stages import Position


def rebuild_state(
    state: State,
    connection: sa.Connection,
    dataset: DatasetRecord,
    until: Position,
    spill: Callable[[], None],
) -> None:
    """Fill an empty state with all up to the end of a turn. `spill` is called as the state grows."""
    _load_rows(state, connection, dataset, until.batch, spill)
    restore_ledgers(
        state,
        spellings.latest_entries(connection, dataset, until),
        verdicts.latest_verdicts(connection, dataset, until),
        decisions.latest(connection, dataset, until),
        meanings.latest(connection, dataset, until),
    )
    _load_model_versions(state, stages.model_versions(connection, dataset, until))
    state.batch = until.batch


def _load_rows(
    state: State,
    connection: sa.Connection,
    dataset: DatasetRecord,
    last_batch: int,
    spill: Callable[[], None],
) -> None:
    """Give the state every version up to this batch, and then take out those that have been removed."""
    stop = batches.end_row(connection, dataset, last_batch)
    their_sources = sources.with_rows(connection, dataset, 0, stop)
    width = max([dataset.width, *(source.width for source in their_sources)])
    state.widen(width)
    for piece in blocks.read_pieces(connection, dataset, np.arange(stop)):
        absent = absences(their_sources, len(state), len(state) + len(piece), width)
        updates.arrive(state, encode_batch(state, piece.select(range(width)), absent))
        updates.respell(state, SpellingChanges({}, {}, 0))
        spill()
    removed = removals.in_batches(connection, dataset, 1, last_batch).rows
    no_rows = blocks.empty_table(dataset).select(range(width))
    updates.arrive(state, encode_batch(state, no_rows, removed=removed))


def _load_model_versions(state: State, versions_by_name: dict[str, int]) -> None:
    """Let each column's model versions count on from where they were, under whichever of its names."""
    columns_by_name = state.columns.former | {name: column for column, name in enumerate(state.columns)}
    for name, version in versions_by_name.items():
        if name in columns_by_name:
            column = columns_by_name[name]
            state.versions[column] = max(state.versions[column], version)
