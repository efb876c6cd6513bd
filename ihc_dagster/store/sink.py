"""Write-back: making a table in a user's database equal to the cleaned one, by sending what differs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.rules import Typed, parse_rules
from ihc_dagster.settings.config import Config, Sink
from ihc_dagster.store import datasets
from ihc_dagster.store.table import CleanedTable
from ihc_dagster.tables.databases import connection as theirs
from ihc_dagster.tables.databases.feed import split_table_name
from ihc_dagster.tables.databases.target import Target, sql_type
from ihc_dagster.tables.kinds import Kind
from ihc_dagster.tables.writing.restoring import restored

_RULED = {"number": [pa.int64(), pa.float64()], "date": [pa.date32()], "boolean": [pa.bool_()]}


class Sent(NamedTuple):
    rows: int
    inserted: int
    deleted: int
    notes: list[str]

    def __str__(self) -> str:
        return f"{self.rows:,} rows: {self.inserted:,} were sent, and {self.deleted:,} deleted"


def write_back(table: CleanedTable, sink: Sink, config: Config) -> Sent:
    """Make the sink's table equal to this one. Needs the sink's lock."""
    target = theirs.Database(sink.address(), to_write=True)
    source = config.source
    if source and source.table and split_table_name(source.table)[1] == split_table_name(sink.table)[1]:
        schemas = {split_table_name(each)[0] for each in (source.table, sink.table)}
        if theirs.Database(source.address()).place == target.place and (None in schemas or len(schemas) == 1):
            raise InputError(
                f"{sink.table} is the table that {table.dataset.name} is read from. Name another to write to."
            )
    return target.change(lambda connection: _send(table, connection, target.name, sink.table))


def _send(table: CleanedTable, connection: sa.Connection, place: str, name: str) -> Sent:
    dataset, names = table.dataset, datasets.sql_names(table.columns)
    rules = {
        r.column: r.type for r in parse_rules(dataset.settings.rules, dataset.columns) if isinstance(r, Typed)
    }
    schema, notes = table.schema([_RULED.get(rules.get(c, ""), []) for c in dataset.columns[: len(names)]])
    types = [sql_type(kind, connection.dialect.name) for kind in schema.types]
    former = {
        new: datasets.sql_names([old for old, at in table.columns.former.items() if at == p])
        for p, new in enumerate(names)
    }
    target = Target(connection, place, name, dataset.name, dict(zip(names, types, strict=True)), former)

    versions, wanted = _digests(table)
    there = target.digests()
    stale, new = there[~np.isin(there, wanted)], ~np.isin(wanted, there)
    target.delete(stale)
    digests, done = wanted[new].tolist(), 0
    # What stays text is sent as it is, and is not parsed.
    sent = pa.schema(
        (str(at), pa.string() if isinstance(own, sa.Text) else kind)
        for at, (kind, own) in enumerate(zip(schema.types, types, strict=True))
    )
    for part in table.parts(versions[new]):
        columns = restored(part.cleaned, table.kinds.cleaned(*part), sent).columns
        target.insert(zip(*map(_values, columns), digests[done : done + len(part.rows)], strict=True))
        done += len(part.rows)
    return Sent(len(wanted), done, len(stale), notes)


def _values(column: pa.ChunkedArray) -> list[Any]:
    if pa.types.is_timestamp(column.type) and column.type.tz:  # Not every database keeps a zone.
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    return list(column.to_pylist())


def _digests(table: CleanedTable) -> tuple[np.ndarray, np.ndarray]:
    """The versions, and a number for what each holds. A null adds nothing, so a new column changes no
    old row."""
    versions, sums = [np.zeros(0, np.int64)], [np.zeros(0, np.uint64)]
    for part in table.parts():
        total, kinds = np.zeros(len(part.rows), np.uint64), table.kinds.cleaned(*part)
        for place, cells in enumerate(part.cleaned.columns):
            coded = cells.combine_chunks().dictionary_encode()
            texts = coded.dictionary.to_numpy(zero_copy_only=False)
            hashes = pd.util.hash_array(texts, hash_key=f"{place:016}", categorize=False)
            total += (
                hashes[coded.indices.to_numpy()] * pc.not_equal(kinds.column(place), Kind.NULL).to_numpy()
            )
        versions.append(part.rows)
        sums.append(total)
    found = np.concatenate(sums)
    copies = pd.Series(found).groupby(found).cumcount().to_numpy(np.uint64)
    return np.concatenate(versions), (found + pd.util.hash_array(copies)).view(np.int64)
