"""Makes a table in a user's database equal to the cleaned table, by sending only what differs.

Each row of that table has a digest of its cells. Rows whose digest is no longer wanted are deleted, and rows
whose digest is missing are inserted.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import InputError
from ihc_dagster.rules import TypeRule, parse_rules
from ihc_dagster.settings.config import Config, Sink
from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.tables.databases.connection import UserDatabase
from ihc_dagster.tables.databases.feed import split_table_name
from ihc_dagster.tables.databases.targets import TargetColumn, open_target
from ihc_dagster.tables.databases.targets.base import TargetLayout, plain_type
from ihc_dagster.tables.kinds import CellKind
from ihc_dagster.tables.writing.restoring import restore_types

_TYPES_BY_RULE = {"number": [pa.int64(), pa.float64()], "date": [pa.date32()], "boolean": [pa.bool_()]}
"""The types to try for a column with a rule such as `price is number`."""


class WriteBackResult(NamedTuple):
    """How many rows the sink has after a write, how many were sent and deleted, and notes on its types."""

    rows: int
    inserted: int
    deleted: int
    notes: list[str]

    def __str__(self) -> str:
        return f"{self.rows:,} rows: {self.inserted:,} were sent, and {self.deleted:,} deleted"


class _WantedRows(NamedTuple):
    """The rows that the sink should have. The mask marks those with a value in a column just added there."""

    versions: Ints
    digests: Ints
    fills_added_column: Mask


def write_back(table: CleanedTable, sink: Sink, config: Config) -> WriteBackResult:
    """Make the sink's table equal to this one. Needs the sink lock."""
    database = UserDatabase(sink.address(), to_write=True)
    if _is_polled_table(database, sink.table, config):
        raise InputError(
            f"{sink.table} is the table that {table.dataset.name} is read from. Name another to write to."
        )
    return database.change(lambda connection: _send_differences(table, connection, database.name, sink.table))


def _is_polled_table(database: UserDatabase, table_name: str, config: Config) -> bool:
    """Tell whether this may be the dataset's own source. A name without a schema may be in any schema."""
    source = config.source
    if not source or not source.table:
        return False
    source_schema, source_table = split_table_name(source.table)
    sink_schema, sink_table = split_table_name(table_name)
    if source_table != sink_table or UserDatabase(source.address()).place != database.place:
        return False
    return source_schema is None or sink_schema is None or source_schema == sink_schema


def _typed_columns(table: CleanedTable) -> tuple[list[TargetColumn], list[str]]:
    """Return the columns with their types, and a note for each that falls back to text."""
    dataset = table.dataset
    rules = parse_rules(dataset.settings.rules, dataset.columns)
    preferred = {
        rule.column: _TYPES_BY_RULE.get(rule.type, []) for rule in rules if isinstance(rule, TypeRule)
    }
    schema, notes = table.schema([preferred.get(name, []) for name in dataset.columns[: len(table.columns)]])
    columns = []
    for index, name in enumerate(table.columns):  # As of an earlier batch, today's name is an alias too.
        all_names = {dataset.columns[index], *dataset.columns.former_names_of(index)}
        columns.append(TargetColumn(name, schema.types[index], all_names - {name}))
    return columns, notes


def _send_differences(
    table: CleanedTable, user_connection: sa.Connection, database_name: str, table_name: str
) -> WriteBackResult:
    columns, notes = _typed_columns(table)
    target = open_target(user_connection, table_name, table.dataset.name, columns)
    wanted = _wanted_rows(table, target.prepare(database_name))
    present_digests = target.digests()
    is_present = np.isin(wanted.digests, present_digests) & ~wanted.fills_added_column
    stale_digests = present_digests[~np.isin(present_digests, wanted.digests[is_present])]
    target.delete(stale_digests)

    # A column that is text in the sink is sent as it is, and is not parsed.
    schema = pa.schema(
        (str(index), pa.string() if isinstance(sink_type, sa.String) else plain_type(column.type))
        for index, (column, sink_type) in enumerate(zip(columns, target.types, strict=True))
    )
    new_digests = wanted.digests[~is_present]
    sent = 0
    for part in table.parts(wanted.versions[~is_present]):
        rows = restore_types(part.cleaned, table.kinds_of(part), schema)
        target.insert(rows.append_column("digest", pa.array(new_digests[sent : sent + len(rows)])))
        sent += len(rows)
    target.finish()
    return WriteBackResult(len(wanted.digests), sent, len(stale_digests), notes)


def _wanted_rows(table: CleanedTable, layout: TargetLayout) -> _WantedRows:
    """Compute each row's digest, which is the sum of its cells' hashes.

    A cell is hashed with the position of its column in the sink, which a rename there keeps. So a value that
    moves to another column changes its row's digest. A null adds nothing, so a new column changes no old row.
    """
    versions = [np.zeros(0, np.int64)]
    hash_sums = [np.zeros(0, np.uint64)]
    fills_added_column = [np.zeros(0, bool)]
    for part in table.parts():
        part_sums = np.zeros(len(part.versions), np.uint64)
        filled = np.array([pc.not_equal(kinds, CellKind.NULL) for kinds in table.kinds_of(part).columns])
        for cells, position, is_filled in zip(part.cleaned.columns, layout.positions, filled, strict=True):
            coded = cells.combine_chunks().dictionary_encode()
            texts = coded.dictionary.to_numpy(zero_copy_only=False)
            hashes = pd.util.hash_array(texts, hash_key=f"{position:016}", categorize=False)
            part_sums += hashes[coded.indices.to_numpy()] * is_filled
        versions.append(part.versions)
        hash_sums.append(part_sums)
        fills_added_column.append(np.asarray(filled[layout.added].any(axis=0)))

    # Equal rows are numbered, so that each has a digest of its own.
    sums = np.concatenate(hash_sums)
    repeat_numbers = pd.Series(sums).groupby(sums).cumcount().to_numpy(np.uint64)
    digests = (sums + pd.util.hash_array(repeat_numbers)).view(np.int64)
    return _WantedRows(np.concatenate(versions), digests, np.concatenate(fills_added_column))
