"""Telling a file that has grown from a new file under an old name."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.feed.changes import unchanged
from ihc_dagster.feed.order import NONE
from ihc_dagster.store import rows, sources
from ihc_dagster.store.datasets import Dataset


def known_rows(
    connection: sa.Connection, dataset: Dataset, path: str | None, chunks: Iterable[pa.Table]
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
    same = unchanged(chunks, earlier, partial(rows.pieces, connection, dataset))
    return len(earlier) if (same | (earlier == NONE)).all() else 0
