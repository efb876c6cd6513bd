"""Making whole rows of updates that bring only some cells."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ihc_dagster.changes.matching import Match
from ihc_dagster.changes.order import NONE
from ihc_dagster.changes.rows import IncomingRows, RowHistory, Rows, beside_earlier
from ihc_dagster.engine.coded.arrays import Ints, Mask


def bases(match: Match) -> Ints:
    """For each row of a patch, the version whose other cells it keeps, or `NONE`.

    A row that follows a deletion, in the table or within the patch, starts anew.
    """
    deleted_meanwhile = match.last_turn(match.deletes & ~match.stale) != NONE
    return np.where(match.counting() & ~match.after_tombstone & ~deleted_meanwhile, match.earlier, NONE)


def patched(history: RowHistory, incoming: IncomingRows, match: Match) -> Iterator[Rows]:
    """Yield the patch's rows. Those that count gain the cells that they keep; the others do not."""
    base = bases(match)
    counting = match.counting()
    # Where rows omit different cells, an update that a later row overrules may be alone in bringing one.
    after_deletions = match.turns > match.last_turn(match.deletes & ~match.stale)
    between = after_deletions & ~match.stale & ~counting & incoming.source.sparse
    updates = _marked_rows(incoming, between)
    donors = _donors(updates, match, between) if len(updates) else None
    stored = history.read(base[base != NONE], typed=True)
    for span, rows, old in beside_earlier(incoming.chunks(), stored, base != NONE):
        whole = rows
        if donors is not None:
            whole = _filled(rows, updates, np.where(counting[span, None], donors[match.codes[span]], NONE))
        has_base = base[span] != NONE
        yield _filled(whole, old, np.where(has_base, np.cumsum(has_base) - 1, NONE)[:, None])


def _marked_rows(incoming: IncomingRows, marked: Mask) -> Rows:
    parts = []
    start = 0
    for rows in incoming.chunks() if marked.any() else ():
        parts.append(rows[marked[start : start + len(rows)]])
        start += len(rows)
    return Rows.concat(parts, incoming.columns)


def _donors(updates: Rows, match: Match, between: Mask) -> Ints:
    """[key, column]: the last of the updates that brings that cell, or `NONE`."""
    order = np.argsort(match.turns[between])
    turns, columns = np.nonzero(~updates.absent[order])
    last = np.full((match.codes.max() + 1, updates.absent.shape[1]), NONE)
    np.maximum.at(last, (match.codes[between][order][turns], columns), turns)
    return np.asarray(np.append(order, NONE)[last])


def _filled(rows: Rows, others: Rows, donors: Ints) -> Rows:
    """Take each absent cell from its donor, which is a row of `others` or `NONE`."""
    if not len(others):
        return rows
    donors = np.broadcast_to(donors, rows.absent.shape)
    columns = np.arange(rows.absent.shape[1])
    taken = rows.absent & (donors != NONE) & ~others.absent[donors, columns]
    cells = rows.cells
    for column in np.flatnonzero(taken.any(axis=0)).tolist():
        both = pa.chunked_array([*cells.column(column).chunks, *others.cells.column(column).chunks])
        places = np.where(taken[:, column], len(rows) + donors[:, column], np.arange(len(rows)))
        cells = cells.set_column(column, cells.column_names[column], both.take(places))
    if rows.kinds is None and others.kinds is None:
        return Rows(cells, rows.absent & ~taken)
    kinds = np.where(taken, others.all_kinds()[donors, columns], rows.all_kinds())
    return Rows(cells, rows.absent & ~taken, kinds)
