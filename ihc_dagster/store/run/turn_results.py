"""Appends what a turn has concluded to the ledgers: the forms of values, and the verdicts on cells."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import sqlalchemy as sa

from ihc_dagster.engine.coded.arrays import union
from ihc_dagster.engine.explanation import evidence
from ihc_dagster.engine.records import LedgerEntry, Spelling, SpellingChanges
from ihc_dagster.engine.state import State
from ihc_dagster.store.records import spellings, verdicts
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.spellings import ValueRows
from ihc_dagster.store.records.stages import Position


def write_spellings(
    connection: sa.Connection, dataset: DatasetRecord, turn: Position, state: State, changes: SpellingChanges
) -> None:
    """Append the turn's entries on values, and the rows that have any value with an entry."""
    spellings.add_entries(connection, dataset, turn, changes.changes)
    value_rows: list[ValueRows] = []
    for column, spelling_map in enumerate(state.spellings):
        if spelling_map.entries:
            value_rows += _rows_by_value(state, column, changes.changes.get(column, []))
    spellings.add_value_rows(connection, dataset, turn.batch, value_rows)


def _rows_by_value(state: State, column: int, new_entries: list[Spelling]) -> Iterator[ValueRows]:
    """Group the batch's rows by each value that has an entry. For a new entry, add the earlier rows too."""
    vocabulary = state.vocabularies[column]
    codes = state.raw.cells[:, column]
    batch_codes = codes[state.batch_start :]
    rows = state.batch_start + np.flatnonzero(state.spellings[column].entries.exist_for(batch_codes))

    entry_codes = (vocabulary.code(entry.value) for entry in new_entries)
    new_codes = [code for code in entry_codes if code]
    occur_in_earlier_rows = (
        state.raw_frequencies(column)[new_codes].sum() > np.isin(batch_codes, new_codes).sum()
    )
    if occur_in_earlier_rows:
        rows = union(state.rows_holding(column, np.array(new_codes)), rows)

    rows = rows[np.argsort(codes[rows], kind="stable")]
    distinct_codes, group_starts = np.unique(codes[rows], return_index=True)
    versions = rows.tolist()
    bounds = pairwise([*group_starts.tolist(), len(versions)])
    for text, (start, stop) in zip(vocabulary.texts.take(distinct_codes), bounds, strict=True):
        yield ValueRows(column, text, versions[start:stop])


def write_verdicts(
    connection: sa.Connection,
    dataset: DatasetRecord,
    turn: Position,
    state: State,
    entries: list[LedgerEntry],
) -> None:
    """Append the turn's entries on cells, each with its evidence in words."""

    def with_texts(entry: LedgerEntry) -> tuple[LedgerEntry, str, str]:
        old = state.text(entry.row, entry.column)
        shown = old if state.raw.cells[entry.row, entry.column] else ""  # A null marker is shown as empty.
        sentences = evidence(state.columns[entry.column], shown, entry.detail, state.columns)
        return entry, old, "; ".join(sentences)

    verdicts.add(connection, dataset, turn, map(with_texts, entries))
