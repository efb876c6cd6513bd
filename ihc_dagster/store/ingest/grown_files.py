"""Tells a file that has grown from a new file under an old name, so that no row is appended twice."""

from collections.abc import Iterable

import numpy as np
import sqlalchemy as sa

from ihc_dagster.changes.order import NONE
from ihc_dagster.changes.rows import Rows, equal_cells, zip_with_earlier
from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.store.ingest.history import StoredHistory
from ihc_dagster.store.records import sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.source_record import SourceRecord


def count_stored_rows(
    connection: sa.Connection, dataset: DatasetRecord, path: str | None, chunks: Iterable[Rows]
) -> int:
    """Return how many rows the file at this path had when last stored, if it still begins with them, or 0."""
    if path is None:
        return 0
    # The file as it last was is the latest source that skipped nothing, and the sources that it grew by.
    appended = sources.appended_from(connection, dataset, path)
    fresh_starts = [index for index, source in enumerate(appended) if not source.skipped]
    if not fresh_starts:
        return 0
    earlier = np.concatenate([_versions_with_gaps(source) for source in appended[fresh_starts[-1] :]])

    is_stored = earlier != NONE
    is_same = ~is_stored  # An erased row matches any row.
    stored_rows = StoredHistory(connection, dataset).read(earlier[is_stored])
    for span, new, old in zip_with_earlier(chunks, stored_rows, is_stored):
        is_compared = is_stored[span]
        is_same[span][is_compared] = equal_cells(new[is_compared], old).all(axis=1)
    return len(earlier) if is_same.all() else 0


def _versions_with_gaps(source: SourceRecord) -> Ints:
    """Return the version of each row that the source had at first, with `NONE` for the erased ones."""
    # A gap's position counts the gaps before it, which `np.insert` does not.
    insert_at = np.array(source.gaps, int) - np.arange(len(source.gaps))
    return np.insert(source.versions, insert_at, NONE)
