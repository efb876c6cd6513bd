"""Single and pair frequencies, with the entropies and divergences that follow from them."""

import threading
from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.hashing import factorize, make_room
from ihc_dagster.engine.coded.table import Follower, TableVersion
from ihc_dagster.engine.statistics import kernels as k

Context = tuple[int, ...]
"""The columns whose values together form a group."""
_ranking = threading.Lock()  # Threads share a rule's counts, and ranking rearranges them.


def padded(contexts: Sequence[Context]) -> Ints:
    matrix = np.full((len(contexts), max([1, *map(len, contexts)])), -1, np.int64)
    for row, context in zip(matrix, contexts, strict=True):
        row[: len(context)] = context
    return matrix


def _distinct_groups(groups: Ints) -> tuple[Ints, Ints]:
    listed = groups.ravel()
    firsts, places = factorize(listed)
    return listed[firsts], places


class Frequencies(Follower):
    """How often each value of one column occurs."""

    def __init__(self, column: int, first_row: int = 0) -> None:
        super().__init__(first_row)
        self._column = column
        self._counts = GrowingArray(np.int64)
        self.distinct = self.filled = 0
        """The values that occur and the cells that hold one. Missing is none."""

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        counts = self.of(int(values[:, self._column].max(initial=0)) + 1)
        distinct, filled = k.tally(counts, values, self._column, sign)
        self.distinct, self.filled = self.distinct + distinct, self.filled + filled

    def of(self, codes: int) -> Ints:
        """The counts by code, for at least `codes` codes."""
        if codes > len(self._counts.view):
            self._counts.resize(codes)
        return self._counts.view


class Counts(Follower):
    """How often each value of the target occurs with each group of each context.

    Missing counts as a value. A row whose target or context is `UNKNOWN` does not count.

    >>> counts = Counts(target=1, contexts=[(0,)])
    >>> table = np.array([[1, 1], [1, 2], [2, 3], [1, 2]], np.int32)
    >>> counts.update(np.arange(4), table, 1)
    >>> counts.of(counts.groups(table), table[:, 1]).ravel().tolist()
    [1, 2, 1, 2]
    """

    def __init__(
        self, target: int, contexts: Sequence[Context], first_row: int = 0, *, entropies: bool = True
    ) -> None:
        super().__init__(first_row)
        self.target, self.contexts, self._entropies = target, tuple(contexts), entropies
        self.saved_mark: TableVersion | None = None
        self._size, self._padded = 0, padded(contexts)
        self._sums: Ints = np.zeros((len(contexts), 6), np.int64)
        self._arrays = GrowingArray(np.int32), GrowingArray(np.int64), GrowingArray(np.int32, 6)
        self._reserve(64)

    @property
    def _slots(self) -> Ints:
        return self._arrays[0].view

    @property
    def _keys(self) -> Ints:
        return self._arrays[1].view

    @property
    def _nodes(self) -> Ints:
        return self._arrays[2].view

    @property
    def nbytes(self) -> int:
        return sum(each.view.nbytes for each in self._arrays)

    def _reserve(self, more: int) -> None:
        more += self._size // 16
        make_room(self._arrays[0], self._keys[: self._size], more)
        for each in self._arrays[1:]:
            each.resize(self._size + more)

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        done, logs, values = (
            0,
            k.LOGS[: len(k.LOGS) * self._entropies],
            np.ascontiguousarray(values, np.int32),
        )
        while done < len(self.contexts):
            table = self._slots, self._keys, self._nodes, self._size, self._sums, logs
            done, self._size, needed = k.add(*table, self._padded, self.target, values, sign, done)
            if needed:
                self._reserve(needed)

    def groups(self, values: Ints) -> Ints:
        """[rows, contexts]: each row's groups; -1 where one is unseen or has a missing value."""
        return k.find_groups(self._slots, self._keys, self._padded, np.ascontiguousarray(values, np.int32))

    def totals(self, groups: Ints) -> Ints:
        return k.find_totals(self._nodes, groups.ravel()).reshape(groups.shape)

    def of(self, groups: Ints, values: Ints, owner: Ints | None = None) -> Ints:
        """[values, contexts]: each value's count in the groups of its owner (default: its own row)."""
        owner = np.arange(len(values)) if owner is None else owner
        groups = np.ascontiguousarray(groups)
        return k.find_counts(self._slots, self._keys, self._nodes, groups, owner, values.astype(np.int32))

    def present(self, groups: Ints) -> Ints:
        """The rows of each group whose target is not missing."""
        return self.totals(groups) - self.of(groups, np.zeros(len(groups), np.int32))

    def _leaders(self, groups: Ints, most: int) -> tuple[Ints, Floats]:
        with _ranking:
            return k.find_leaders(self._nodes, groups, most)

    def leaders(self, groups: Ints) -> tuple[Ints, Floats]:
        """Each group's most frequent value that is not missing, and its count."""
        unique, inverse = _distinct_groups(groups)
        values, counts = self._leaders(unique, 1)
        return values[inverse].reshape(groups.shape), counts[inverse].reshape(groups.shape)

    def likeliest(self, groups: Ints, most: int, codes: int) -> Ints:
        """[rows, most]: the values with the highest share in any of a row's groups; 0 pads."""
        most = min(most, codes)
        unique, inverse = _distinct_groups(groups)
        values, counts = self._leaders(unique, most)
        shares = counts / np.maximum(self.totals(unique), 1)[:, None]
        return k.merge_leaders(values, shares, inverse.reshape(groups.shape), most, codes)

    def conditional_entropy(self) -> Floats:
        """H(target | context) in nats: n·H = Σ w·ln w - Σ z·ln z (the paper's appendix)."""
        difference = self._sums[:, k.GROUP_SUM] - self._sums[:, k.ENTRY_SUM]
        return np.asarray(difference / k.SCALE / np.maximum(self._sums[:, k.ROWS], 1))

    def save(self, mark: TableVersion) -> None:
        """Make today's joint distributions those that `divergence` compares with."""
        self._nodes[: self._size, k.SAVED] = self._nodes[: self._size, k.COUNT]
        self._sums[:, k.CROSS_SUM] = self._sums[:, k.ENTRY_SUM]
        self._sums[:, k.SAVED_ROWS] = self._sums[:, k.ROWS]
        self._sums[:, k.UNSEEN] = 0
        self.saved_mark = mark

    def divergence(self) -> Floats:
        """KL(current ‖ saved) of each joint distribution in nats (section 5.1).

        Pairs that the saved joint lacks join it with a pseudo-count, and it is normalized again.
        """
        rows = np.maximum(self._sums[:, k.ROWS], 1)
        saved = self._sums[:, k.SAVED_ROWS] + k.PSEUDO_COUNT * self._sums[:, k.UNSEEN]
        log_ratios = (self._sums[:, k.ENTRY_SUM] - self._sums[:, k.CROSS_SUM]) / k.SCALE
        divergence = log_ratios / rows + np.log(np.maximum(saved, k.PSEUDO_COUNT) / rows)
        return np.asarray(np.maximum(divergence, 0))

    def split_rows(self) -> int:
        """The rows with a value, in the groups that hold more than one."""
        return k.split_rows(self._nodes[: self._size])
