"""The group index: which rows share a context's values, in order of arrival."""

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, Growing, Ints, kernel
from ihc_dagster.engine.coded.table import Follower
from ihc_dagster.engine.statistics.counts import Context, Counts

ROW, EARLIER, LATER = range(3)
LONGEST_RUN = 24


@kernel
def _link(links: Ints, start: int, groups: Ints, latest: Ints) -> None:
    for place in range(len(groups)):
        link, group = start + place, groups[place]
        links[link, EARLIER], links[link, LATER] = -1, -1
        if group >= 0:
            earlier = latest[group] - 1
            links[link, EARLIER], latest[group] = earlier, link + 1
            if earlier >= 0:
                links[earlier, LATER] = link


@kernel
def _walk(links: Ints, starts: Ints, most: int) -> tuple[Ints, Ints]:
    size = 0
    for link in starts:
        taken = 0
        while link >= 0 and taken < most:
            link, taken = links[link, EARLIER], taken + 1
        size += taken
    owner, rows = np.empty(size, np.int64), np.empty(size, np.int64)
    size = 0
    for place in range(len(starts)):
        link, stop = starts[place], size + most
        while link >= 0 and size < stop:
            owner[size], rows[size] = place, links[link, ROW]
            link, size = links[link, EARLIER], size + 1
    return owner, rows


@kernel
def _runs(links: Ints, starts: Ints, cells: Ints, column: int, rivals: Ints) -> tuple[Ints, Ints]:
    lengths, ends = np.ones(len(starts), np.int64), np.zeros(len(starts), np.int64)
    for place in range(len(starts)):
        value = cells[links[starts[place], ROW], column]
        for direction in range(EARLIER, LATER + 1):
            link = links[starts[place], direction]
            for _ in range(LONGEST_RUN):
                if link < 0 or cells[links[link, ROW], column] == rivals[place]:
                    break
                lengths[place] += cells[links[link, ROW], column] == value
                link = links[link, direction]
            ends[place] += link < 0
    return lengths, ends


class Chains(Follower):
    """Each group's rows as a linked list. An edited row is linked again and its old link stays,
    so on a table with edits the caller must check the rows it gets."""

    def __init__(self, context: Context, first_row: int = 0) -> None:
        super().__init__(first_row)
        self._columns = list(context)
        self._ids = Counts(len(context), [tuple(range(len(context)))])
        self._latest = Growing(np.int32)  # By group: its latest link + 1.
        self._links = Growing(np.int32, 3)

    def _keys(self, values: Ints) -> Ints:
        keys = np.zeros((len(values), len(self._columns) + 1), np.int32)
        keys[:, :-1] = values[:, self._columns]
        return keys

    def groups(self, values: Ints) -> Ints:
        return self._ids.groups(self._keys(values)).ravel()

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        if sign > 0:
            keys, start = self._keys(values), len(self._links)
            self._ids.update(rows, keys, 1)
            self._latest.resize(self._ids.size)
            self._links.resize(start + len(rows))
            self._links.view[start:, ROW] = rows
            _link(self._links.view, start, self._ids.groups(keys).ravel(), self._latest.view)

    def members(self, groups: Ints, most: int = 1 << 40) -> tuple[Ints, Ints]:
        """The latest `most` rows of each group, as (place in `groups`, row)."""
        if not len(self._latest):
            return NO_ROWS, NO_ROWS
        starts = np.where(groups >= 0, self._latest.view[groups] - 1, -1).astype(np.int64)
        return _walk(self._links.view, starts, most)

    def runs(self, rows: Ints, cells: Ints, column: int, rivals: Ints) -> tuple[Ints, Ints]:
        """How many rows around each row repeat its value before its rival shows up in the group, and
        how many ends of the group that run reaches. Only for a table without edits."""
        return _runs(self._links.view, rows - self.first_row, cells, column, rivals.astype(np.int32))
