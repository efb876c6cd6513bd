"""The group index: which rows share a context's values, in order of arrival."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.hashing import Numbering
from ihc_dagster.engine.coded.table import Follower
from ihc_dagster.engine.statistics.counts import Context, padded
from ihc_dagster.engine.statistics.kernels import group_keys

EARLIER, LATER = range(2)
LONGEST_RUN = 24


@kernel
def _link(links: Ints, latest: Ints, rows: Ints, groups: Ints) -> None:
    """Old rows come by group and from the latest down, so that each group is walked once."""
    for place in range(len(rows)):
        row, group = rows[place], groups[place]
        later = earlier = -1
        if group >= 0:
            if place and groups[place - 1] == group and rows[place - 1] > row:
                later = rows[place - 1]
            earlier = links[later, EARLIER] if later >= 0 else latest[group] - 1
            while earlier > row:
                later, earlier = earlier, links[earlier, EARLIER]
            if earlier >= 0:
                links[earlier, LATER] = row
            if later >= 0:
                links[later, EARLIER] = row
            else:
                latest[group] = row + 1
        links[row, EARLIER], links[row, LATER] = earlier, later


@kernel
def _unlink(links: Ints, latest: Ints, rows: Ints, groups: Ints) -> None:
    for place in range(len(rows)):
        earlier, later = links[rows[place], EARLIER], links[rows[place], LATER]
        if earlier >= 0:
            links[earlier, LATER] = later
        if later >= 0:
            links[later, EARLIER] = earlier
        elif groups[place] >= 0:
            latest[groups[place]] = earlier + 1


@kernel
def _walk(links: Ints, latest: Ints, groups: Ints, most: int) -> tuple[Ints, Ints]:
    found, size = np.empty((2, 256), np.int64), 0
    for place in range(len(groups)):
        row, stop = latest[groups[place]] - 1 if 0 <= groups[place] < len(latest) else -1, size + most
        while row >= 0 and size < stop:
            if size == found.shape[1]:
                found = np.concatenate((found, found), axis=1)
            found[0, size], found[1, size] = place, row
            row, size = links[row, EARLIER], size + 1
    return found[0, :size], found[1, :size]


@kernel
def _runs(links: Ints, rows: Ints, cells: Ints, column: int, rivals: Ints) -> tuple[Ints, Ints]:
    lengths, ends = np.ones(len(rows), np.int64), np.zeros(len(rows), np.int64)
    for place in range(len(rows)):
        value = cells[rows[place], column]
        for direction in range(EARLIER, LATER + 1):
            row = links[rows[place], direction]
            for _ in range(LONGEST_RUN):
                if row < 0 or cells[row, column] == rivals[place]:
                    break
                lengths[place] += cells[row, column] == value
                row = links[row, direction]
            ends[place] += row < 0
    return lengths, ends


class Chains(Follower):
    """Each group's rows as a linked list. A row with a missing value in the context is in none."""

    def __init__(self, context: Context, first_row: int = 0) -> None:
        super().__init__(first_row)
        self._context, self._numbering = context, Numbering()
        self._latest = GrowingArray(np.int32)  # By group: its latest row + 1.
        self._links = GrowingArray(np.int32, 2)

    def groups(self, values: Ints, *, add: bool = False) -> Ints:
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
        old, new = self.groups(before), self.groups(after, add=True)
        moved = np.flatnonzero(old != new)
        _unlink(self._links.view, self._latest.view, rows[moved] - self.first_row, old[moved])
        moved = moved[np.lexsort((-rows[moved], new[moved]))]
        self._enter(rows[moved], new[moved])

    def members(self, groups: Ints, most: int = 1 << 40) -> tuple[Ints, Ints]:
        """The latest `most` rows of each group, as (place in `groups`, row)."""
        owner, rows = _walk(self._links.view, self._latest.view, groups.astype(np.int64), most)
        return owner, rows + self.first_row

    def runs(self, rows: Ints, cells: Ints, column: int, rivals: Ints) -> tuple[Ints, Ints]:
        """How many rows around each row repeat its value before its rival shows up in the group, and
        how many ends of the group that run reaches."""
        first = self.first_row
        return _runs(self._links.view, rows - first, cells[first:], column, rivals.astype(np.int32))
