"""Finding every stored copy of the rows that a person wants erased."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.keys import RowKey, given_keys, key_texts, keys_of
from ihc_dagster.changes.texts import SEPARATOR, Texts, joined, mask
from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.store import keys, removals, rows, sources
from ihc_dagster.store.database import Numbers, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.history import StoredHistory
from ihc_dagster.store.table import CleanedTable

_RETRACTED_AT_ONCE = 10_000


@dataclass(frozen=True)
class ErasurePlan:
    versions: Numbers
    rows: int
    """How many of them are in the table, or wait to be."""
    retracted: list[str]
    """Where the rows of retracted sources are that match too."""
    notes: list[str]
    """What a person may expect to be among them, and is not."""

    @property
    def is_empty(self) -> bool:
        return not len(self.versions) and not self.retracted

    def __str__(self) -> str:
        counts = {
            "row": self.rows,
            "earlier version": len(self.versions) - self.rows,
            "retracted row": len(self.retracted),
        }
        listed = (f"{count:,} {what}{'' if count == 1 else 's'}" for what, count in counts.items() if count)
        return ", ".join(listed) or "no further row"


@dataclass(frozen=True)
class _Wanted:
    """The rows whose cells in these columns give one of these texts."""

    columns: Sequence[int]
    texts: pa.Array
    text_of: Callable[[Sequence[Texts]], pa.Array] = key_texts


def find(
    connection: sa.Connection, dataset: DatasetRecord, column: str | None, values: Sequence[RowKey]
) -> ErasurePlan:
    """Find the rows with one of these values in the column, or else with one of these keys.

    A row matches as it came in, or as cleaned. Where rows are updated, its other versions go with it.
    """
    if column is not None:
        wanted = _Wanted(
            [find_column(dataset.columns, column, "where")], pa.array(values, pa.large_string()), joined
        )
    elif dataset.key_columns:
        wanted = _Wanted(dataset.key_columns, given_keys(dataset.columns, dataset.key_columns, values))
    else:
        raise InputError(f"{dataset.name} has no key column. Name the rows with --where COLUMN=VALUE.")
    versions, met = _matching(connection, dataset, wanted)
    retracted = _retracted(connection, dataset, wanted)
    notes = []
    if dataset.key_columns and sources.select(connection, dataset, "(mode <> 'append' OR holds IS NOT NULL)"):
        whole, staying = _keys_that_go(connection, dataset, versions)
        stop = sources.extent(connection, dataset)[1]
        versions = np.union1d(versions, keys.versions(connection, dataset, stop, whole)[1])
        retracted |= _retracted(connection, dataset, _Wanted(dataset.key_columns, whole))
        if staying:
            notes.append(
                f"Rows that matched only in an earlier version stay as they are now: {staying:,} of them."
            )
    asked = zip(values, wanted.texts.to_pylist(), strict=True)
    if unmet := [value for value, text in asked if text not in met]:
        notes.append(f"No row of the table has, or had, {', '.join(map(repr, unmet))}.")
    in_table = int(removals.standing(connection, dataset, versions).sum())
    return ErasurePlan(versions, in_table, sorted(retracted), notes)


def _matching(connection: sa.Connection, dataset: DatasetRecord, wanted: _Wanted) -> tuple[Numbers, set[str]]:
    """Returns the versions that match, and the wanted texts that any of them has."""
    versions = [np.zeros(0, np.int64)]
    met: set[str] = set()
    stop = sources.extent(connection, dataset)[1]
    for part in CleanedTable(connection, dataset).parts(np.arange(stop)):
        for cells in (part.observed, part.cleaned):
            texts = wanted.text_of([cells.column(place) for place in wanted.columns])
            matches = mask(pc.is_in(texts, wanted.texts))
            versions.append(part.rows[matches])
            met.update(texts.filter(matches).to_pylist())
    return np.unique(np.concatenate(versions)), met


def _keys_that_go(
    connection: sa.Connection, dataset: DatasetRecord, matching: Numbers
) -> tuple[pa.Array, int]:
    """Returns the keys whose last word matches, and how many other rows matched in an earlier version.

    The last word may be a tombstone. Erasing that alone would bring its key's earlier row back.
    """
    matched = keys_of(rows.take(connection, dataset, matching), dataset.key_columns)
    known = StoredHistory(connection, dataset).known(matched)
    in_table = ~known.is_tombstone
    is_deleted = ~mask(pc.is_in(known.keys, known.keys.filter(in_table)))
    whole = pc.unique(known.keys.filter(np.isin(known.numbers, matching) & (in_table | is_deleted)))
    return whole, int((in_table & ~mask(pc.is_in(known.keys, whole))).sum())


def _retracted(connection: sa.Connection, dataset: DatasetRecord, wanted: _Wanted) -> set[str]:
    found: set[str] = set()
    headers = "SELECT DISTINCT header FROM ihc.retracted WHERE dataset = :dataset"
    lines = "SELECT ctid::text, cells FROM ihc.retracted WHERE dataset = :dataset AND header = :header"
    texts = set(wanted.texts.to_pylist())
    for header in sql(connection, headers, dataset=dataset.id).scalars().all():
        places = [dataset.heading.place_in(header, column) for column in wanted.columns]
        statement = sa.text(lines).execution_options(yield_per=_RETRACTED_AT_ONCE)
        for part in connection.execute(statement, {"dataset": dataset.id, "header": header}).partitions():
            addresses = np.array([line[0] for line in part])
            cells = [
                pa.array(column, pa.string()) for column in zip(*(line[1] for line in part), strict=True)
            ]
            if None in places:  # A source was often retracted for its columns, so then any cells count.
                matches = _in_any_cells([wanted.text_of([column]) for column in cells], texts)
            else:
                matches = mask(
                    pc.is_in(wanted.text_of([cells[place or 0] for place in places]), wanted.texts)
                )
            found.update(addresses[matches].tolist())
    return found


def _in_any_cells(columns: list[pa.Array], texts: set[str]) -> Mask:
    """Tell which rows have all the parts of one of these texts, in whichever columns."""
    by_first_part = defaultdict(list)
    for parts in (text.split(SEPARATOR) for text in texts):
        by_first_part[parts[0]].append(set(parts))
    first_parts = pa.array(by_first_part, pa.large_string())
    matches = np.any([mask(pc.is_in(column, first_parts)) for column in columns], axis=0)
    for row in np.flatnonzero(matches).tolist():
        cells = {column[row].as_py() for column in columns}
        matches[row] = any(parts <= cells for cell in cells for parts in by_first_part.get(cell, ()))
    return np.asarray(matches)
