"""Write-back: making a table in a user's database equal to the cleaned one, by sending what differs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.rules import Typed, parse_rules
from ihc_dagster.settings.config import Config, Sink
from ihc_dagster.store.table import CleanedTable
from ihc_dagster.tables.databases import connection as theirs
from ihc_dagster.tables.databases.feed import split_table_name
from ihc_dagster.tables.databases.targets import Column, open_target
from ihc_dagster.tables.databases.targets.base import Layout, plain_type
from ihc_dagster.tables.kinds import Kind
from ihc_dagster.tables.writing.restoring import restored

_RULED = {"number": [pa.int64(), pa.float64()], "date": [pa.date32()], "boolean": [pa.bool_()]}


class WriteBackResult(NamedTuple):
    rows: int
    inserted: int
    deleted: int
    notes: list[str]

    def __str__(self) -> str:
        return f"{self.rows:,} rows: {self.inserted:,} were sent, and {self.deleted:,} deleted"


def write_back(table: CleanedTable, sink: Sink, config: Config) -> WriteBackResult:
    """Make the sink's table equal to this one. Needs the sink's lock."""
    target = theirs.UserDatabase(sink.address(), to_write=True)
    source = config.source
    if source and source.table and split_table_name(source.table)[1] == split_table_name(sink.table)[1]:
        schemas = {split_table_name(each)[0] for each in (source.table, sink.table)}
        if theirs.UserDatabase(source.address()).place == target.place and (
            None in schemas or len(schemas) == 1
        ):
            raise InputError(
                f"{sink.table} is the table that {table.dataset.name} is read from. Name another to write to."
            )
    return target.change(lambda connection: _send(table, connection, target.name, sink.table))


def _columns(table: CleanedTable) -> tuple[list[Column], list[str]]:
    """The columns with their types, and a note for each that falls back to text."""
    dataset = table.dataset
    rules = parse_rules(dataset.settings.rules, dataset.columns)
    ruled = {rule.column: _RULED.get(rule.type, []) for rule in rules if isinstance(rule, Typed)}
    schema, notes = table.schema([ruled.get(name, []) for name in dataset.columns[: len(table.columns)]])
    columns = []
    for place, name in enumerate(table.columns):  # As of an earlier batch, today's name is an alias too.
        names = {dataset.columns[place], *dataset.columns.former_names_of(place)}
        columns.append(Column(name, schema.types[place], names - {name}))
    return columns, notes


def _send(table: CleanedTable, connection: sa.Connection, place: str, name: str) -> WriteBackResult:
    columns, notes = _columns(table)
    target = open_target(connection, name, table.dataset.name, columns)
    versions, wanted, in_added_column = _digests(table, target.prepare(place))
    there = target.digests()
    kept = np.isin(wanted, there) & ~in_added_column
    stale = there[~np.isin(there, wanted[kept])]
    target.delete(stale)

    # What stays text is sent as it is, and is not parsed.
    schema = pa.schema(
        (str(at), pa.string() if isinstance(own, sa.String) else plain_type(column.type))
        for at, (column, own) in enumerate(zip(columns, target.types, strict=True))
    )
    digests = wanted[~kept]
    sent = 0
    for part in table.parts(versions[~kept]):
        rows = restored(part.cleaned, table.kinds.cleaned(*part), schema)
        target.insert(rows.append_column("digest", pa.array(digests[sent : sent + len(rows)])))
        sent += len(rows)
    target.finish()
    return WriteBackResult(len(wanted), sent, len(stale), notes)


def _digests(table: CleanedTable, layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the versions, a number for what each holds, and which have a value in an added column.

    A cell is hashed with the position of its column in the sink, which a rename there keeps. So a value that
    moves to another column changes its row's number. A null adds nothing, so a new column changes no old row.
    """
    versions = [np.zeros(0, np.int64)]
    sums = [np.zeros(0, np.uint64)]
    in_added_column = [np.zeros(0, bool)]
    for part in table.parts():
        total = np.zeros(len(part.rows), np.uint64)
        filled = np.array([pc.not_equal(kinds, Kind.NULL) for kinds in table.kinds.cleaned(*part).columns])
        for cells, position, is_filled in zip(part.cleaned.columns, layout.positions, filled, strict=True):
            coded = cells.combine_chunks().dictionary_encode()
            texts = coded.dictionary.to_numpy(zero_copy_only=False)
            hashes = pd.util.hash_array(texts, hash_key=f"{position:016}", categorize=False)
            total += hashes[coded.indices.to_numpy()] * is_filled
        versions.append(part.rows)
        sums.append(total)
        in_added_column.append(np.asarray(filled[layout.added].any(axis=0)))
    found = np.concatenate(sums)
    copies = pd.Series(found).groupby(found).cumcount().to_numpy(np.uint64)
    digests = (found + pd.util.hash_array(copies)).view(np.int64)
    return np.concatenate(versions), digests, np.concatenate(in_added_column)
