"""Which of a dataset's row versions are in the table, and in which order.

Row versions are numbered as they arrive, and that is their order, with three exceptions. An update takes the
position of the version that it replaces. A snapshot brings its own order. The rows of a delivery that came
again stand where its first rows stood.

For example, of five versions, 4 has replaced 0, and 1 was deleted:

>>> removals = Removals(np.array([0, 1]), np.array([4, NONE]))
>>> table_order(5, removals, []).tolist()
[4, 2, 3]

A snapshot then lists the same rows in another order:

>>> snapshot = RowRun(NONE, np.array([3, 4, 2]))
>>> table_order(5, removals, [snapshot]).tolist()
[3, 4, 2]

And a later upsert replaces 4 by 5, and adds 6:

>>> removals = Removals(np.array([0, 1, 4]), np.array([4, NONE, 5]))
>>> table_order(7, removals, [snapshot]).tolist()
[3, 5, 2, 6]
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, Ints

NONE = -1
"""In an array of row versions, positions or ranks: there is none."""


class Removals(NamedTuple):
    """Row versions that have left the table. `successors` has the version that replaced each, or `NONE`."""

    rows: Ints = NO_ROWS
    successors: Ints = NO_ROWS


class RowRun(NamedTuple):
    """Row versions that stand together in this order, where the version `anchor` would stand.

    With the anchor `NONE` they stand before all others.
    """

    anchor: int
    rows: Ints


def table_order(count: int, removals: Removals, runs: Iterable[RowRun]) -> Ints:
    """Return the table's row versions in order, among the first `count`. Later runs overrule earlier ones."""
    # Each version has the sort key (anchor, offset), and points to the version whose sort key it uses: its
    # origin. At first it is its own anchor and its own origin.
    anchors = np.arange(count)
    offsets = np.zeros(count, np.int64)
    origins = np.arange(count)

    replaced = (removals.successors != NONE) & (removals.successors < count)
    origins[removals.successors[replaced]] = removals.rows[replaced]
    any_moved = bool(replaced.any())
    for run in runs:
        members = run.rows[run.rows < count]
        anchors[members] = run.anchor
        offsets[members] = np.arange(-len(members), 0)  # Negative, to come before the anchor itself.
        origins[members] = members
        any_moved = True

    in_table = np.ones(count, bool)
    in_table[removals.rows] = False
    rows = np.flatnonzero(in_table)
    if not any_moved:
        return rows
    roots = _follow_to_roots(origins)[rows]
    return rows[np.lexsort((offsets[roots], anchors[roots]))]


def _follow_to_roots(origins: Ints) -> Ints:
    """Follow each chain of updates back to its start. Every round halves the chains' lengths."""
    while True:
        further = origins[origins]
        if (further == origins).all():
            return origins
        origins = further


def positions_of(order: Ints, count: int) -> Ints:
    """Invert `table_order`: return the position of each of `count` row versions in the table, or `NONE`."""
    positions = np.full(count, NONE)
    positions[order] = np.arange(len(order))
    return positions
