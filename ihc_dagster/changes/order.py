"""Which of a dataset's rows are in the table, and where.

Each version of a row has a number, by its arrival. An update takes its earlier version's position, a snapshot
brings its own order, and the rows of a source that came again stand where its first ones stood.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, Ints

NONE = -1


class Removals(NamedTuple):
    rows: Ints = NO_ROWS
    successors: Ints = NO_ROWS
    """Each one's next version, or `NONE`."""


class RowRun(NamedTuple):
    """Rows that stand together in this order, where the row `anchor` would. `NONE` is before all others."""

    anchor: int
    rows: Ints


def table_order(count: int, removals: Removals, runs: Iterable[RowRun]) -> Ints:
    """The numbers of the table's rows, among the first `count`. Later runs overrule earlier ones.

    >>> table_order(5, Removals(np.array([0, 1]), np.array([4, NONE])), []).tolist()
    [4, 2, 3]
    """
    anchors, ranks, origins = np.arange(count), np.zeros(count, np.int64), np.arange(count)
    updated = (removals.successors != NONE) & (removals.successors < count)
    origins[removals.successors[updated]] = removals.rows[updated]
    moved = bool(updated.any())
    for anchor, listed in runs:
        rows = listed[listed < count]
        anchors[rows], ranks[rows], origins[rows], moved = anchor, np.arange(-len(rows), 0), rows, True
    there = np.ones(count, bool)
    there[removals.rows] = False
    rows = np.flatnonzero(there)
    if not moved:
        return rows
    while ((earlier := origins[origins]) != origins).any():
        origins = earlier
    return rows[np.lexsort((ranks[origins[rows]], anchors[origins[rows]]))]


def positions_of(order: Ints, count: int) -> Ints:
    """By number: the row's position in the table, or `NONE`."""
    positions = np.full(count, NONE)
    positions[order] = np.arange(len(order))
    return positions
