"""Finds every stored copy of the rows that a person wants erased. Nothing here changes the store."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.keys import RowKey, key_texts, keys_of, user_key_texts
from ihc_dagster.changes.texts import SEPARATOR, Texts, concat_texts, to_mask
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.store.ingest.history import StoredHistory
from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.store.records import blocks, keys, removals, retracted, sources
from ihc_dagster.store.records.datasets import DatasetRecord


@dataclass(frozen=True)
class ErasurePlan:
    """What an erasure will remove.

    Attributes:
        versions: The versions to erase, sorted.
        rows: How many of them are in the table, or will be once their batch is cleaned.
        retracted: The addresses of the matching rows in the table `retracted`.
        notes: Messages on rows that a person may expect to be erased, and that will not be.
    """

    versions: Ints
    rows: int
    retracted: list[str]
    notes: list[str]

    @property
    def is_empty(self) -> bool:
        """Whether nothing matches."""
        return not len(self.versions) and not self.retracted

    def __str__(self) -> str:
        counts = {
            "row": self.rows,
            "earlier version": len(self.versions) - self.rows,
            "retracted row": len(self.retracted),
        }
        phrases = [f"{count:,} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items() if count]
        return ", ".join(phrases) or "no further row"


@dataclass(frozen=True)
class _RowFilter:
    """Matches the rows whose cells in these columns give one of these texts, when put through `text_of`."""

    columns: Sequence[int]
    texts: pa.Array
    text_of: Callable[[Sequence[Texts]], pa.Array] = key_texts


def plan_erasure(
    connection: sa.Connection, dataset: DatasetRecord, column: str | None, values: Sequence[RowKey]
) -> ErasurePlan:
    """Find the rows with one of these values in the column, or else with one of these keys.

    A row matches as it came in, or as cleaned. Where rows are updated, a matching row's other versions
    go with it. If only an older version matches, that version goes and the current one stays.
    """
    row_filter = _make_filter(dataset, column, values)
    versions, matched_texts = _matching_versions(connection, dataset, row_filter)
    addresses = _matching_retracted_rows(connection, dataset, row_filter)
    notes = []
    if dataset.key_columns and sources.any_compared(connection, dataset):
        whole_keys, kept_rows = _keys_to_erase(connection, dataset, versions)
        stop = sources.version_count(connection, dataset)
        versions = np.union1d(versions, keys.find_versions(connection, dataset, stop, whole_keys).versions)
        addresses |= _matching_retracted_rows(
            connection, dataset, _RowFilter(dataset.key_columns, whole_keys)
        )
        if kept_rows:
            notes.append(
                f"Rows that matched only in an earlier version stay as they are now: {kept_rows:,} of them."
            )
    requests = zip(values, row_filter.texts.to_pylist(), strict=True)
    unmatched = [value for value, text in requests if text not in matched_texts]
    if unmatched:
        notes.append(f"No row of the table has, or had, {', '.join(map(repr, unmatched))}.")
    current_rows = int(removals.is_current(connection, dataset, versions).sum())
    return ErasurePlan(versions, current_rows, sorted(addresses), notes)


def _make_filter(dataset: DatasetRecord, column: str | None, values: Sequence[RowKey]) -> _RowFilter:
    if column is not None:
        texts = pa.array(values, pa.large_string())
        return _RowFilter([find_column(dataset.columns, column, "where")], texts, concat_texts)
    if not dataset.key_columns:
        raise InputError(f"{dataset.name} has no key column. Name the rows with --where COLUMN=VALUE.")
    return _RowFilter(dataset.key_columns, user_key_texts(dataset.columns, dataset.key_columns, values))


def _matching_versions(
    connection: sa.Connection, dataset: DatasetRecord, row_filter: _RowFilter
) -> tuple[Ints, set[str]]:
    """Return the versions that match, and those of the filter's texts that any of them has."""
    versions = [np.zeros(0, np.int64)]
    matched_texts: set[str] = set()
    all_versions = np.arange(sources.version_count(connection, dataset))
    for part in CleanedTable(connection, dataset).parts(all_versions):
        for cells in (part.raw, part.cleaned):
            texts = row_filter.text_of([cells.column(column) for column in row_filter.columns])
            matches = to_mask(pc.is_in(texts, row_filter.texts))
            versions.append(part.versions[matches])
            matched_texts.update(texts.filter(matches).to_pylist())
    return np.unique(np.concatenate(versions)), matched_texts


def _keys_to_erase(connection: sa.Connection, dataset: DatasetRecord, matching: Ints) -> tuple[pa.Array, int]:
    """Return the keys whose latest version matches, and how many other rows matched in an earlier version.

    The latest version may be a tombstone. Erasing that alone would bring its key's earlier row back.
    """
    matched_keys = keys_of(blocks.read(connection, dataset, matching), dataset.key_columns)
    known = StoredHistory(connection, dataset).known(matched_keys)
    in_table = ~known.is_tombstone
    key_is_deleted = ~to_mask(pc.is_in(known.keys, known.keys.filter(in_table)))
    is_latest = in_table | key_is_deleted
    whole_keys = pc.unique(known.keys.filter(is_latest & np.isin(known.numbers, matching)))
    stays = in_table & ~to_mask(pc.is_in(known.keys, whole_keys))
    return whole_keys, int(stays.sum())


def _matching_retracted_rows(
    connection: sa.Connection, dataset: DatasetRecord, row_filter: _RowFilter
) -> set[str]:
    """Return the addresses of the retracted rows that match."""
    addresses: set[str] = set()
    wanted_texts = set(row_filter.texts.to_pylist())
    for header in retracted.headers(connection, dataset):
        places = [dataset.schema.index_in_header(header, column) for column in row_filter.columns]
        for rows in retracted.with_header(connection, dataset, header):
            if None in places:  # A source was often retracted for its columns, so then any cells count.
                matches = _in_any_cells([row_filter.text_of([cells]) for cells in rows.columns], wanted_texts)
            else:
                texts = row_filter.text_of([rows.columns[place] for place in places if place is not None])
                matches = to_mask(pc.is_in(texts, row_filter.texts))
            addresses.update(np.array(rows.addresses)[matches].tolist())
    return addresses


def _in_any_cells(columns: list[pa.Array], texts: set[str]) -> Mask:
    """Tell which rows have all the parts of one of these keys, in whichever columns."""
    keys_by_first_part = defaultdict(list)
    for text in texts:
        parts = text.split(SEPARATOR)
        keys_by_first_part[parts[0]].append(set(parts))

    # Only the few rows that have some key's first part are looked at one by one.
    first_parts = pa.array(keys_by_first_part, pa.large_string())
    matches = np.any([to_mask(pc.is_in(column, first_parts)) for column in columns], axis=0)
    for row in np.flatnonzero(matches).tolist():
        cells = {column[row].as_py() for column in columns}
        possible_keys = [key for cell in cells for key in keys_by_first_part.get(cell, ())]
        matches[row] = any(key <= cells for key in possible_keys)
    return np.asarray(matches)
