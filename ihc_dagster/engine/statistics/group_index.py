"""The group index: which rows share a context's values, in order of arrival.

It finds a group's rows without a scan of the table, which at a million rows takes NumPy some 250 times as
long. Unlike a sorted index, it takes new and edited rows in place.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.hashing import Numbering
from ihc_dagster.engine.coded.table import Follower
from ihc_dagster.engine.statistics.counts import Context, padded
from ihc_dagster.engine.statistics.kernels import group_keys

EARLIER, LATER = range(2)
"""A row's two links, to its neighbours within its group; -1 where it has none."""
LONGEST_RUN = 24
"""A run is followed for so many rows in each direction."""
_ALL = 1 << 40


@kernel
def _link(links: Ints, latest: Ints, rows: Ints, groups: Ints) -> None:
    """Insert rows into their groups' lists. Old rows come by group, latest first: one walk a list."""
    for position in range(len(rows)):
        row = rows[position]
        group = groups[position]
        later = earlier = -1
        if group >= 0:
            if position and groups[position - 1] == group and rows[position - 1] > row:
                later = rows[position - 1]
            earlier = links[later, EARLIER] if later >= 0 else latest[group] - 1
            while earlier > row:
                later = earlier
                earlier = links[earlier, EARLIER]
            if earlier >= 0:
                links[earlier, LATER] = row
            if later >= 0:
                links[later, EARLIER] = row
            else:
                latest[group] = row + 1
        links[row, EARLIER] = earlier
        links[row, LATER] = later


@kernel
def _unlink(links: Ints, latest: Ints, rows: Ints, groups: Ints) -> None:
    for position in range(len(rows)):
        earlier = links[rows[position], EARLIER]
        later = links[rows[position], LATER]
        if earlier >= 0:
            links[earlier, LATER] = later
        if later >= 0:
            links[later, EARLIER] = earlier
        elif groups[position] >= 0:
            latest[groups[position]] = earlier + 1


@kernel
def _walk(links: Ints, latest: Ints, groups: Ints, most: int) -> tuple[Ints, Ints]:
    """Walk the lists twice, to count their rows and then to write them.

    The first walk takes a step in each list in turn, so its reads from memory do not wait for each other.
    """
    heads = np.full(len(groups), -1, np.int64)
    for position, group in enumerate(groups):
        if 0 <= group < len(latest):
            heads[position] = latest[group] - 1

    sizes = np.zeros(len(groups), np.int64)
    next_rows = heads.copy()
    unfinished = np.flatnonzero(heads >= 0)
    unfinished_count = len(unfinished) if most else 0
    while unfinished_count:
        still_unfinished = 0
        for index in range(unfinished_count):
            position = unfinished[index]
            sizes[position] += 1
            next_rows[position] = links[next_rows[position], EARLIER]
            unfinished[still_unfinished] = position
            still_unfinished += (next_rows[position] >= 0) & (sizes[position] < most)
        unfinished_count = still_unfinished

    owners = np.empty(sizes.sum(), np.int64)
    rows = np.empty(len(owners), np.int64)
    size = 0
    for position, row in enumerate(heads):
        for _ in range(sizes[position]):
            owners[size] = position
            rows[size] = row
            row = links[row, EARLIER]
            size += 1
    return owners, rows


@kernel
def _runs(links: Ints, rows: Ints, cells: Ints, column: int, rivals: Ints) -> tuple[Ints, Ints]:
    lengths = np.ones(len(rows), np.int64)
    ends = np.zeros(len(rows), np.int64)
    for position in range(len(rows)):
        value = cells[rows[position], column]
        for direction in range(EARLIER, LATER + 1):
            row = links[rows[position], direction]
            for _ in range(LONGEST_RUN):
                if row < 0 or cells[row, column] == rivals[position]:
                    break
                lengths[position] += cells[row, column] == value
                row = links[row, direction]
            ends[position] += row < 0
    return lengths, ends


class GroupIndex(Follower):
    """Each group's rows as a linked list. A row with a missing value in the context is in none."""

    def __init__(self, context: Context, first_row: int = 0) -> None:
        super().__init__(first_row)
        self._context = context
        self._numbering = Numbering()
        self._latest = GrowingArray(np.int32)  # By group: its latest row + 1.
        self._links = GrowingArray(np.int32, 2)

    def groups(self, values: Ints, *, add: bool = False) -> Ints:
        """Return each row's group, or -1. With `add`, unseen groups get new numbers."""
        if len(self._context) == 1:  # A code is a number already.
            codes = values[:, self._context[0]]
            return np.where(codes > 0, codes, -1).astype(np.int32)
        keys = group_keys(padded([self._context]), np.ascontiguousarray(values, np.int32))
        return self._numbering.add(keys) if add else self._numbering.find(keys)

    def _enter(self, rows: Ints, groups: Ints) -> None:
        self._latest.resize(max(len(self._latest), int(groups.max(initial=0)) + 1))
        self._links.resize(max(len(self._links), int(rows.max(initial=self.first_row)) + 1 - self.first_row))
        _link(self._links.view, self._latest.view, rows - self.first_row, groups)

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        self._enter(rows, self.groups(values, add=True))

    def revise(self, rows: Ints, before: Ints, after: Ints) -> None:
        old = self.groups(before)
        new = self.groups(after, add=True)
        moved = np.flatnonzero(old != new)
        _unlink(self._links.view, self._latest.view, rows[moved] - self.first_row, old[moved])
        moved = moved[np.lexsort((-rows[moved], new[moved]))]
        self._enter(rows[moved], new[moved])

    def rows(self, groups: Ints, most: int = _ALL) -> Ints:
        """Return the latest `most` rows of each group, end to end."""
        return self.members(groups, most)[1]

    def members(self, groups: Ints, most: int = _ALL) -> tuple[Ints, Ints]:
        """Return the latest `most` rows of each group as two arrays: position in `groups`, and row."""
        owner, rows = _walk(self._links.view, self._latest.view, groups.astype(np.int64), most)
        return owner, rows + self.first_row

    def runs(self, rows: Ints, cells: Ints, column: int, rivals: Ints) -> tuple[Ints, Ints]:
        """Measure the run of each row's value within its group, up to its rival on either side.

        Returns the rows of the run that hold the value, and how many ends of the group the run reaches.
        """
        first = self.first_row
        return _runs(self._links.view, rows - first, cells[first:], column, rivals.astype(np.int32))
