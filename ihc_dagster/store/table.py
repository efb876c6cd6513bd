"""The cleaned table as it is, or as it was after a batch."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.changes.order import positions_of, table_order
from ihc_dagster.engine.explanation import merge_evidence
from ihc_dagster.engine.overlay import Overlay
from ihc_dagster.errors import InputError
from ihc_dagster.store import ledger, removals, rows, sources
from ihc_dagster.store.database import Numbers, numbers, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.kinds import Kinds
from ihc_dagster.tables.writing import restoring, writers


class Part(NamedTuple):
    rows: Numbers
    """The numbers of their versions."""
    observed: pa.Table
    cleaned: pa.Table


class CleanedTable:
    def __init__(self, connection: sa.Connection, dataset: DatasetRecord, as_of: int | None = None) -> None:
        self.connection, self.dataset, self.as_of = connection, dataset, as_of
        finished = ledger.progress(connection, dataset).finished
        if as_of is not None and not 1 <= as_of <= finished:
            raise InputError(f"{dataset.name} has {finished} cleaned batches, counted from 1; not {as_of}.")
        self.batch = as_of or finished
        end = "SELECT first_row + rows FROM ihc.batches WHERE (dataset, batch) = (:dataset, :batch)"
        self.versions = int(sql(connection, end, dataset=dataset.id, batch=self.batch).scalar() or 0)
        """How many have come, the removed ones too."""
        self._chosen: Numbers | None = None
        heading = dataset.heading
        if as_of is not None:
            heading = sources.heading(connection, dataset, sources.applied(connection, dataset, as_of))
        self.header, self.columns = heading.header, heading.columns

    def __len__(self) -> int:
        if self._chosen is not None:
            return len(self._chosen)
        return self.versions - removals.count(self.connection, self.dataset, self.batch)

    @cached_property
    def order(self) -> Numbers:
        """The version at each position."""
        at = self.connection, self.dataset
        last = sources.applied(*at, self.batch)
        if self.batch == ledger.progress(*at).batches and sources.extent(*at)[1] == self.versions:
            last = sources.extent(*at)[0]  # A source that changed no row may have changed their order.
        return table_order(self.versions, removals.of_batches(*at, 1, self.batch), sources.runs(*at, last))

    @cached_property
    def positions(self) -> Numbers:
        return positions_of(self.order, self.versions)

    def version_at(self, position: int) -> int:
        if not 0 <= position < len(self.order):
            raise InputError(
                f"{self.dataset.name} has {len(self.order)} cleaned rows, counted from 0; there is no"
                f" row {position}."
            )
        return int(self.order[position])

    def narrow(self, versions: Numbers) -> None:
        """Give only these from now on. Positions stay those of the whole table."""
        self._chosen = versions

    def _overlay(self, *, reasons: bool) -> Overlay:
        few = None if self._chosen is None or len(self._chosen) > rows.BLOCK_ROWS else self._chosen.tolist()
        ids = {"dataset": self.dataset.id, "as_of": self.as_of, "rows": few}
        forms = """SELECT col, value, form, confidence, batch, reason, kind FROM ihc.forms(:dataset, :as_of)
                   WHERE form IS NOT NULL"""
        words = f"""SELECT col, row, value, confidence, batch, {"evidence" if reasons else "''"}, cause
                    FROM ihc.cells(:dataset, :as_of) WHERE (value IS NOT NULL OR kind = 'decision')
                    {"AND row = ANY(CAST(:rows AS bigint[]))" * (few is not None)}"""
        ends = "SELECT first_row + rows FROM ihc.batches WHERE dataset = :dataset ORDER BY batch"
        return Overlay(
            [
                (*f[:5], merge_evidence(f.value, f.form, f.reason), f.kind)
                for f in sql(self.connection, forms, **ids)
            ],
            sql(self.connection, words, **ids),
            sql(self.connection, ends, **ids).scalars().all(),
        )

    def _observed(self, versions: Numbers | None = None) -> Iterator[tuple[Numbers, pa.Table]]:
        wanted = self._chosen if versions is None else versions
        wanted = self.order if wanted is None else wanted
        start = 0
        for piece in rows.pieces(self.connection, self.dataset, wanted):
            yield wanted[start : start + len(piece)], self._own(piece)
            start += len(piece)

    def _own(self, piece: pa.Table) -> pa.Table:
        return piece.select(range(len(self.columns))).rename_columns(list(self.columns))

    def parts(self, versions: Numbers | None = None) -> Iterator[Part]:
        """Its rows in order, or else these versions."""
        overlay = self._overlay(reasons=False)
        return (Part(own, piece, overlay.cleaned(piece, own)) for own, piece in self._observed(versions))

    def cleaned(self) -> Iterator[pa.Table]:
        return (part.cleaned for part in self.parts())

    def repairs(self, since: int = 0) -> pa.Table:
        """One line for each cell that differs from its input, or has since a batch."""
        overlay, none = self._overlay(reasons=True), np.zeros(0, np.int64)
        key = [place for place in self.dataset.key_columns if place < len(self.columns)]
        versions = None
        if since:
            query = "SELECT ihc.changed_rows(:dataset, :since - 1, 1 << 30)"
            [changed] = numbers(self.connection, query, 1, dataset=self.dataset.id, since=since)
            versions = self.order[np.isin(self.order, changed)]
        parts = [overlay.repairs(self._own(rows.empty(self.dataset)), none, none, key)]
        parts += (
            overlay.repairs(piece, own, self.positions[own], key) for own, piece in self._observed(versions)
        )
        return pa.concat_tables(parts).filter(pc.field("batch") >= since)

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds(self.connection, self.dataset, self.versions, len(self.columns))

    def with_kinds(self) -> Iterator[tuple[pa.Table, pa.Table]]:
        return ((part.cleaned, self.kinds.cleaned(*part)) for part in self.parts())

    def schema(self, preferred: Sequence[Sequence[pa.DataType]] = ()) -> tuple[pa.Schema, list[str]]:
        """A type for each column that holds all its cells, and a note for each that falls back to text."""
        names, kinds = writers.field_names(self.header), self.kinds
        chunks = self.with_kinds() if kinds or any(preferred) else ()
        return restoring.settle_schema(names, kinds.schemas, kinds.seen, chunks, preferred)
