"""Telling a file that has grown from a new file under an old name."""

from collections.abc import Iterable

import numpy as np
import sqlalchemy as sa

from ihc_dagster.changes.order import NONE
from ihc_dagster.changes.rows import Rows, beside_earlier, equal_cells
from ihc_dagster.store import sources
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.history import StoredHistory


def known_rows(
    connection: sa.Connection, dataset: DatasetRecord, path: str | None, chunks: Iterable[Rows]
) -> int:
    """How many rows the file at this path had when last taken, if it still begins with them; else 0."""
    if path is None:
        return 0
    taken = "path = :path AND mode = 'append' AND (rows > 0 OR gaps <> '{}')"
    pieces = sources.select(connection, dataset, taken, path=path)
    start = max((at for at, piece in enumerate(pieces) if not piece.skipped), default=len(pieces))
    if not pieces[start:]:
        return 0
    earlier = np.concatenate(
        [np.insert(p.versions, np.array(p.gaps, int) - np.arange(len(p.gaps)), NONE) for p in pieces[start:]]
    )
    is_kept = earlier != NONE  # An erased row matches any.
    same = ~is_kept
    for span, new, old in beside_earlier(
        chunks, StoredHistory(connection, dataset).read(earlier[is_kept]), is_kept
    ):
        same[span][is_kept[span]] = equal_cells(new[is_kept[span]], old).all(axis=1)
    return len(earlier) if same.all() else 0
