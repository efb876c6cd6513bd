"""The cleaned table, now or after an earlier batch.

It is not stored. Its rows are the versions that have not been removed, as they came in. An `Overlay` of the
forms, repairs and decisions is laid over each piece as it is read.

A row has two numbers: its version, which counts arrivals, and its position, which counts the table's rows.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.order import positions_of, table_order
from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.explanation import merge_evidence
from ihc_dagster.engine.overlay import Overlay
from ihc_dagster.errors import InputError
from ihc_dagster.store.records import batches, blocks, removals, sources, spellings, stages, verdicts
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.kinds import StoredKinds
from ihc_dagster.tables.writing import restoring, writers

_FEW_ROWS = blocks.BLOCK_ROWS
"""For a table that is narrowed to at most so many rows, only their own forms and repairs are read."""


class TablePart(NamedTuple):
    """Some rows of the table: their versions, their cells as they came in, and their cells as cleaned."""

    versions: Ints
    raw: pa.Table
    cleaned: pa.Table


class CleanedTable:
    """A dataset's table after the batch `as_of`, or else after its last finished batch.

    Attributes:
        batch: The last batch that the table includes.
        version_count: The number of versions up to that batch, including the removed ones.
        header: The columns' names after that batch, as the user wrote them. `columns` has them made unique.
    """

    def __init__(self, connection: sa.Connection, dataset: DatasetRecord, as_of: int | None = None) -> None:
        self.connection = connection
        self.dataset = dataset
        self.as_of = as_of
        finished = stages.progress(connection, dataset).finished
        if as_of is not None and not 1 <= as_of <= finished:
            raise InputError(f"{dataset.name} has {finished} cleaned batches, counted from 1; not {as_of}.")
        self.batch = as_of or finished
        self.version_count = batches.end_row(connection, dataset, self.batch)
        self._selected: Ints | None = None

        schema = dataset.schema
        if as_of is not None:
            schema = sources.schema_after(
                connection, dataset, sources.last_applied(connection, dataset, as_of)
            )
        self.header = schema.header
        self.columns = schema.columns

    def __len__(self) -> int:
        if self._selected is not None:
            return len(self._selected)
        return self.version_count - removals.count_until(self.connection, self.dataset, self.batch)

    # Which rows it has, and where.

    @cached_property
    def order(self) -> Ints:
        """The version at each position."""
        last_source = sources.last_applied(self.connection, self.dataset, self.batch)
        if self.batch == batches.count(self.connection, self.dataset):
            extent = sources.extent(self.connection, self.dataset)
            if extent.version_count == self.version_count:
                last_source = extent.last_source  # A source that changed no row may have changed their order.
        removed = removals.in_batches(self.connection, self.dataset, 1, self.batch)
        runs = sources.row_runs(self.connection, self.dataset, last_source)
        return table_order(self.version_count, removed, runs)

    @cached_property
    def positions(self) -> Ints:
        """The position of each version, or -1 for one that is not in the table."""
        return positions_of(self.order, self.version_count)

    def version_at(self, position: int) -> int:
        """Return the version at a position that a user has given."""
        if not 0 <= position < len(self.order):
            raise InputError(
                f"{self.dataset.name} has {len(self.order)} cleaned rows, counted from 0; there is no"
                f" row {position}."
            )
        return int(self.order[position])

    def narrow(self, versions: Ints) -> None:
        """Give only these versions from now on, in this order. Positions stay those of the whole table."""
        self._selected = versions

    # Its cells.

    def parts(self, versions: Ints | None = None) -> Iterator[TablePart]:
        """Give the table's rows in order, or else these versions, in pieces of bounded size."""
        overlay = self._overlay(with_evidence=False)
        return (
            TablePart(piece_versions, raw, overlay.cleaned(raw, piece_versions))
            for piece_versions, raw in self._raw_pieces(versions)
        )

    def cleaned(self) -> Iterator[pa.Table]:
        """Give the cleaned cells in order, in pieces of bounded size."""
        return (part.cleaned for part in self.parts())

    def repairs(self, since: int = 0) -> pa.Table:
        """Return a line for each cell that differs from its input, from the batch `since` on."""
        overlay = self._overlay(with_evidence=True)
        key = [column for column in self.dataset.key_columns if column < len(self.columns)]
        versions = None
        if since:
            changed = verdicts.versions_changed_since(self.connection, self.dataset, since)
            versions = self.order[np.isin(self.order, changed)]

        # The first part has no rows. It gives the result its columns even if no other part follows.
        no_cells = self._select_columns(blocks.empty_table(self.dataset))
        no_rows = np.zeros(0, np.int64)
        parts = [overlay.repairs(no_cells, no_rows, no_rows, key)]
        for piece_versions, raw in self._raw_pieces(versions):
            parts.append(overlay.repairs(raw, piece_versions, self.positions[piece_versions], key))
        return pa.concat_tables(parts).filter(pc.field("batch") >= since)

    def _overlay(self, *, with_evidence: bool) -> Overlay:
        few_versions = few_values = None
        if self._selected is not None and len(self._selected) <= _FEW_ROWS:
            few_versions = self._selected.tolist()
            raw = blocks.read(self.connection, self.dataset, self._selected)
            few_values = [value for column in raw.columns for value in pc.unique(column).to_pylist()]

        forms = []
        for entry in spellings.respelled_values(self.connection, self.dataset, self.as_of, few_values):
            evidence = merge_evidence(entry.value, entry.form, entry.reason)
            forms.append(
                (entry.column, entry.value, entry.form, entry.confidence, entry.batch, evidence, entry.kind)
            )
        cells = verdicts.changed_cells(
            self.connection, self.dataset, self.as_of, few_versions, with_evidence=with_evidence
        )
        return Overlay(forms, cells, batches.end_rows(self.connection, self.dataset))

    def _raw_pieces(self, versions: Ints | None) -> Iterator[tuple[Ints, pa.Table]]:
        """Yield these versions, or else the table's, with their cells as they came in."""
        if versions is None:
            versions = self.order if self._selected is None else self._selected
        start = 0
        for piece in blocks.read_pieces(self.connection, self.dataset, versions):
            yield versions[start : start + len(piece)], self._select_columns(piece)
            start += len(piece)

    def _select_columns(self, piece: pa.Table) -> pa.Table:
        """Keep the columns that the table had after its batch, under the names that they had then."""
        return piece.select(range(len(self.columns))).rename_columns(list(self.columns))

    # Its types.

    @cached_property
    def kinds(self) -> StoredKinds:
        """The types that the cells came with."""
        return StoredKinds(self.connection, self.dataset, self.version_count, len(self.columns))

    def kinds_of(self, part: TablePart) -> pa.Table:
        """Return the kind of each cleaned cell of a part."""
        return self.kinds.of_cleaned(part.versions, part.raw, part.cleaned)

    def with_kinds(self) -> Iterator[tuple[pa.Table, pa.Table]]:
        """Give each piece of cleaned cells together with the cells' kinds."""
        return ((part.cleaned, self.kinds_of(part)) for part in self.parts())

    def schema(self, preferred: Sequence[Sequence[pa.DataType]] = ()) -> tuple[pa.Schema, list[str]]:
        """Choose a type for each column that holds all its cells, trying its `preferred` types first.

        Also return a note for each column that falls back to text.
        """
        chunks = self.with_kinds() if self.kinds or any(preferred) else ()
        names = writers.field_names(self.header)
        return restoring.choose_schema(names, self.kinds.schemas, self.kinds.seen, chunks, preferred)
