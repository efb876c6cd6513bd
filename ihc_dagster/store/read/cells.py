"""Finds one row of the cleaned table, and explains one of its cells."""

from ihc_dagster.changes.keys import RowKey, only_position, user_key_texts
from ihc_dagster.engine.explanation import Explanation, explain
from ihc_dagster.errors import InputError
from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.store.records import blocks, keys, spellings, verdicts


def position_of_key(table: CleanedTable, key: RowKey) -> int:
    """Return the position of the row with this key. It is an error if there is none, or more than one."""
    dataset = table.dataset
    if not dataset.key_columns:
        raise InputError(f"{dataset.name} has no key column. Use --row, or replay it with --key COLUMN.")
    key_texts = user_key_texts(dataset.columns, dataset.key_columns, [key])
    versions = keys.find_versions(table.connection, dataset, table.version_count, key_texts).versions
    positions = table.positions[versions]
    return only_position(positions[positions >= 0].tolist(), key)


def explain_cell(table: CleanedTable, position: int, column: int) -> Explanation:
    """Return a cell's history, from the entries on the cell itself and on its value."""
    dataset = table.dataset
    version = table.version_at(position)
    cells = blocks.read_one(table.connection, dataset, version)
    cell_events = verdicts.history_of_cell(table.connection, dataset, version, column)
    form_events = spellings.history_of_cell(table.connection, dataset, version, column, cells[column])
    return explain(position, column, cells, dataset.columns, dataset.key_columns, cell_events, form_events)
