"""Makes a stored source into a delivery again, as it first came, so that a rewrite can apply it anew."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.ingest.history import StoredHistory
from ihc_dagster.store.records import kinds, removals, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.input_table import Columns, TypedColumns
from ihc_dagster.tables.kinds import UNKNOWN_KIND
from ihc_dagster.tables.spool import StoreChunks


class Redeliverer:
    """Copies sources to a spool, without the erased versions, so that the store may delete them."""

    def __init__(
        self, connection: sa.Connection, dataset: DatasetRecord, erased: Ints, keep: StoreChunks
    ) -> None:
        self._connection = connection
        self._dataset = dataset
        self._erased = erased
        self._keep = keep
        self._history = StoredHistory(connection, dataset)
        # These versions stay, although the versions that they replaced are erased.
        self._orphans = np.setdiff1d(removals.successors_of(connection, dataset, erased), erased)

    def redeliver(self, source: SourceRecord) -> tuple[SourceRecord, Delivery, Ints]:
        """Return the source's new record, its delivery, and the version that each delivered row was."""
        is_kept = ~np.isin(source.versions, self._erased)
        versions = source.versions[is_kept]
        # A file that grows is compared with its earlier rows, so the positions of erased ones are remembered.
        first_positions = np.delete(np.arange(source.given + len(source.gaps)), source.gaps)
        gaps = sorted([*source.gaps, *first_positions[~is_kept].tolist()])

        omitted = None
        if source.mode == "patch":
            source, omitted = self._complete_orphans(source, versions, source.omitted_cells()[is_kept])
        read_chunks = self._keep(self._read_chunks(versions, source.places, omitted))
        table = InputTable(
            source.name,
            source.header,
            read_chunks,
            schema=self._arrow_schema(source),
            sparse=omitted is not None,
        )
        delivery = Delivery(table, source.digest, confirmed=True)
        return replace(source, gaps=gaps, omitted=None), delivery, versions

    def _arrow_schema(self, source: SourceRecord) -> pa.Schema | None:
        """Return the schema that the source stated, under its own columns."""
        if not source.types:
            return None
        stored = kinds.unpack_schema(source.types, len(self._dataset.columns))
        return pa.schema([stored.field(column) for column in source.places], stored.metadata)

    def _complete_orphans(
        self, patch: SourceRecord, versions: Ints, omitted: Mask
    ) -> tuple[SourceRecord, Mask | None]:
        """Make a patch bring all cells of each row whose earlier version is erased, since nothing else would.

        Returns the patch's record, which may have more columns, and the cells that it omits, if any.
        """
        is_orphan = np.isin(versions, self._orphans) & (versions >= patch.first_row)
        if not is_orphan.any():
            return patch, omitted if omitted.any() else None
        dataset_header = sources.schema_after(self._connection, self._dataset, patch.number).header
        other_columns = [column for column in range(patch.width) if column not in patch.places]
        places = patch.places + other_columns
        header = patch.header + [dataset_header[column] for column in other_columns]
        omitted = np.hstack([omitted, np.ones((len(versions), len(other_columns)), bool)])
        omitted[is_orphan] = patch.absent_cells(versions[is_orphan])[:, places]
        return replace(patch, header=header, places=places), omitted

    def _read_chunks(self, versions: Ints, places: list[int], omitted: Mask | None) -> Iterator[Columns]:
        """Yield these columns of these versions with their kinds, and with null for each omitted cell."""
        start = 0
        for rows in self._history.read(versions, typed=True):
            columns = [rows.cells.column(column).combine_chunks() for column in places]
            if omitted is not None:
                omitted_by_column = omitted[start : start + len(rows)].T
                columns = [
                    pc.if_else(is_omitted, None, cells)
                    for is_omitted, cells in zip(omitted_by_column, columns, strict=True)
                ]
            start += len(rows)
            kinds_by_column = rows.all_kinds().T[places]
            is_typed = (kinds_by_column != UNKNOWN_KIND).any()
            yield TypedColumns(columns, map(pa.array, kinds_by_column)) if is_typed else columns
