"""Making a stored source into a delivery again, as it came, so that it can be applied anew."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.store import kinds, removals, sources
from ihc_dagster.store.database import Numbers
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.history import StoredHistory
from ihc_dagster.store.sources import SourceRecord
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.input_table import Columns, TypedColumns
from ihc_dagster.tables.kinds import UNKNOWN_KIND
from ihc_dagster.tables.spool import Keep


class Redelivery:
    """It copies rows to a spool, so that the store may drop them. The `erased` versions are left out."""

    def __init__(
        self, connection: sa.Connection, dataset: DatasetRecord, erased: Numbers, keep: Keep
    ) -> None:
        self._connection = connection
        self._dataset = dataset
        self._erased = erased
        self._keep = keep
        self._history = StoredHistory(connection, dataset)
        self._orphans = np.setdiff1d(removals.successors_of(connection, dataset, erased), erased)

    def of(self, line: SourceRecord) -> tuple[SourceRecord, Delivery, Numbers]:
        """Returns the source's line, its delivery, and the versions that the delivery's rows were."""
        kept = ~np.isin(line.versions, self._erased)
        versions = line.versions[kept]
        offsets = np.delete(np.arange(line.given + len(line.gaps)), line.gaps)
        gaps = sorted([*line.gaps, *offsets[~kept].tolist()])
        omitted = None
        if line.mode == "patch":
            line, omitted = self._as_patch(line, versions, line.omitted_cells()[kept])
        schema = None
        if line.types:
            stored = kinds.schema_of(line.types, len(self._dataset.columns))
            schema = pa.schema(map(stored.field, line.places), stored.metadata)
        read = self._keep(self._chunks(versions, line.places, omitted))
        source = InputTable(line.name, line.header, read, schema=schema, sparse=omitted is not None)
        return replace(line, gaps=gaps, omitted=None), Delivery(source, line.digest, confirmed=True), versions

    def _as_patch(
        self, line: SourceRecord, versions: Numbers, omitted: Mask
    ) -> tuple[SourceRecord, Mask | None]:
        """A row whose earlier version is erased brings all its cells, since nothing else would."""
        orphaned = np.isin(versions, self._orphans) & (versions >= line.first_row)
        if not orphaned.any():
            return line, omitted if omitted.any() else None
        header = sources.heading(self._connection, self._dataset, line.number).header
        others = [place for place in range(line.width) if place not in line.places]
        places = line.places + others
        omitted = np.hstack([omitted, np.ones((len(versions), len(others)), bool)])
        omitted[orphaned] = line.absent_cells(versions[orphaned])[:, places]
        return replace(line, header=line.header + [header[place] for place in others], places=places), omitted

    def _chunks(self, versions: Numbers, places: list[int], omitted: Mask | None) -> Iterator[Columns]:
        start = 0
        for rows in self._history.read(versions, typed=True):
            cells = [rows.cells.column(place).combine_chunks() for place in places]
            if omitted is not None:
                gaps = omitted[start : start + len(rows)].T
                cells = [pc.if_else(gap, None, column) for gap, column in zip(gaps, cells, strict=True)]
            start += len(rows)
            own_kinds = rows.all_kinds().T[places]
            is_typed = (own_kinds != UNKNOWN_KIND).any()
            yield TypedColumns(cells, map(pa.array, own_kinds)) if is_typed else cells
