"""Whole rows from a patch, whose updates bring only some cells.

A winning row takes each cell that it lacks from the latest of its key's overruled updates in the same patch
that brings the cell, or else from its *base*, the version in the table. The row that gives a cell is its
*donor*.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ihc_dagster.changes.matching import KeyMatch
from ihc_dagster.changes.order import NONE
from ihc_dagster.changes.rows import IncomingRows, RowHistory, Rows, zip_with_earlier
from ihc_dagster.engine.coded.arrays import Ints, Mask


def bases(match: KeyMatch) -> Ints:
    """Return, for each row of a patch, the row version whose other cells it keeps, or `NONE`.

    A row that follows a deletion, in the table or within the patch, starts anew.
    """
    deleted_in_patch = _last_deletion(match) != NONE
    return np.where(match.winners() & ~match.after_tombstone & ~deleted_in_patch, match.earlier, NONE)


def complete_rows(history: RowHistory, incoming: IncomingRows, match: KeyMatch) -> Iterator[Rows]:
    """Yield the patch's rows. The winners gain the cells that they keep, and the others stay as they came."""
    base_versions = bases(match)
    has_base = base_versions != NONE
    wins = match.winners()
    # Only where rows omit different cells, as in JSON, can an overruled update be alone in bringing one.
    is_overruled = (match.ranks > _last_deletion(match)) & ~match.stale & ~wins & incoming.table.sparse
    overruled = _select_rows(incoming, is_overruled)
    donors_by_key = _latest_donors(overruled, match, is_overruled) if len(overruled) else None

    stored = history.read(base_versions[has_base], typed=True)
    for span, rows, base_rows in zip_with_earlier(incoming.chunks(), stored, has_base):
        if donors_by_key is not None:
            donors = np.where(wins[span, None], donors_by_key[match.codes[span]], NONE)
            rows = _fill_absent(rows, overruled, donors)
        # `base_rows` has a row only for those of the chunk that have a base.
        base_indices = np.where(has_base[span], np.cumsum(has_base[span]) - 1, NONE)
        yield _fill_absent(rows, base_rows, base_indices[:, None])


def _last_deletion(match: KeyMatch) -> Ints:
    """Return, for each row, the rank of the patch's last deletion of its key, or `NONE`."""
    return match.last_rank(match.deletes & ~match.stale)


def _select_rows(incoming: IncomingRows, selected: Mask) -> Rows:
    """Gather the selected rows of the delivery. It is not read at all if there are none."""
    parts = []
    if selected.any():
        start = 0
        for rows in incoming.chunks():
            parts.append(rows[selected[start : start + len(rows)]])
            start += len(rows)
    return Rows.concat(parts, incoming.columns)


def _latest_donors(overruled: Rows, match: KeyMatch, is_overruled: Mask) -> Ints:
    """Return, as [key's code, column], the last row of `overruled` to bring that cell, or `NONE`."""
    order = np.argsort(match.ranks[is_overruled])
    sorted_codes = match.codes[is_overruled][order]
    sorted_rows, columns = np.nonzero(~overruled.absent[order])
    latest = np.full((match.codes.max() + 1, overruled.absent.shape[1]), NONE)
    np.maximum.at(latest, (sorted_codes[sorted_rows], columns), sorted_rows)
    # Undo the sorting. `NONE` is -1, and so reads the appended item.
    return np.asarray(np.append(order, NONE)[latest])


def _fill_absent(rows: Rows, others: Rows, donors: Ints) -> Rows:
    """Take each absent cell from its donor, if the donor has it.

    Args:
        donors: A row of `others`, or `NONE`: for each cell [rows, columns], or for each row [rows, 1].
    """
    if not len(others):
        return rows
    donors = np.broadcast_to(donors, rows.absent.shape)
    columns = np.arange(rows.absent.shape[1])
    taken = rows.absent & (donors != NONE) & ~others.absent[donors, columns]
    cells = rows.cells
    for column in np.flatnonzero(taken.any(axis=0)).tolist():
        both = pa.chunked_array([*cells.column(column).chunks, *others.cells.column(column).chunks])
        indices = np.where(taken[:, column], len(rows) + donors[:, column], np.arange(len(rows)))
        cells = cells.set_column(column, cells.column_names[column], both.take(indices))
    kinds = None
    if rows.kinds is not None or others.kinds is not None:
        kinds = np.where(taken, others.all_kinds()[donors, columns], rows.all_kinds())
    return Rows(cells, rows.absent & ~taken, kinds)
