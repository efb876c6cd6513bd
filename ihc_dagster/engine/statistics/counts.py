"""Single and pair frequencies, with the entropies and divergences that follow from them."""

import threading
from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.hashing import factorize, make_room
from ihc_dagster.engine.coded.table import Follower, TableVersion
from ihc_dagster.engine.statistics import kernels

Context = tuple[int, ...]
"""The columns whose values together form a group."""
_ranking = [threading.Lock() for _ in range(64)]
"""By target column. Threads share a rule's counts, and ranking rearranges them."""


def padded(contexts: Sequence[Context]) -> Ints:
    """Return the contexts as the rows of a matrix for kernels; -1 pads."""
    matrix = np.full((len(contexts), max([1, *map(len, contexts)])), -1, np.int64)
    for row, context in zip(matrix, contexts, strict=True):
        row[: len(context)] = context
    return matrix


def _distinct_groups(groups: Ints) -> tuple[Ints, Ints]:
    flat = groups.ravel()
    firsts, positions = factorize(flat)
    return flat[firsts], positions


class Frequencies(Follower):
    """How often each value of one column occurs."""

    def __init__(self, column: int, first_row: int = 0) -> None:
        super().__init__(first_row)
        self._column = column
        self._counts = GrowingArray(np.int64)
        self.distinct = self.filled = 0
        """The values that occur and the cells that hold one. Missing is none."""

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        self.reserve(int(values[:, self._column].max(initial=0)) + 1)
        distinct, filled = kernels.tally(self.by_code, values, self._column, sign)
        self.distinct += distinct
        self.filled += filled

    def reserve(self, code_count: int) -> None:
        """Make `by_code` at least this long."""
        if code_count > len(self._counts.view):
            self._counts.resize(code_count)

    @property
    def by_code(self) -> Ints:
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
        self.target = target
        self.contexts = tuple(contexts)
        self.saved_mark: TableVersion | None = None
        """The table's version at the last `save`."""
        self._logs_needed = entropies
        self._padded = padded(contexts)
        self._sums: Ints = np.zeros((len(contexts), kernels.SUM_FIELDS), np.int64)
        self._size = 0  # The nodes in use.
        self._slot_array = GrowingArray(np.int32)
        self._key_array = GrowingArray(np.int64)
        self._node_array = GrowingArray(np.int32, kernels.NODE_FIELDS)
        self._reserve(64)

    @property
    def _slots(self) -> Ints:
        return self._slot_array.view

    @property
    def _keys(self) -> Ints:
        return self._key_array.view

    @property
    def _nodes(self) -> Ints:
        return self._node_array.view

    @property
    def nbytes(self) -> int:
        return self._slots.nbytes + self._keys.nbytes + self._nodes.nbytes

    def _reserve(self, more: int) -> None:
        more += self._size // 16
        make_room(self._slot_array, self._keys[: self._size], more)
        self._key_array.resize(self._size + more)
        self._node_array.resize(self._size + more)

    def update(self, rows: Ints, values: Ints, sign: int) -> None:
        logs = kernels.LOGS if self._logs_needed else kernels.LOGS[:0]
        values = np.ascontiguousarray(values, np.int32)
        done = 0
        while done < len(self.contexts):  # A kernel cannot grow the arrays, so it stops when they are full.
            done, self._size, needed = kernels.add(
                self._slots,
                self._keys,
                self._nodes,
                self._size,
                self._sums,
                logs,
                self._padded,
                self.target,
                values,
                sign,
                done,
            )
            if needed:
                self._reserve(needed)

    def groups(self, values: Ints) -> Ints:
        """Return [rows, contexts]: each row's groups; -1 where one is unseen or has a missing value."""
        return kernels.find_groups(
            self._slots, self._keys, self._padded, np.ascontiguousarray(values, np.int32)
        )

    def totals(self, groups: Ints) -> Ints:
        """Return the rows of each group; 0 for the group -1."""
        return kernels.find_totals(self._nodes, groups.ravel()).reshape(groups.shape)

    def of(self, groups: Ints, values: Ints, owner: Ints | None = None) -> Ints:
        """Return [values, contexts]: each value's count in the groups of its owner (default: its own row)."""
        owner = np.arange(len(values)) if owner is None else owner
        groups = np.ascontiguousarray(groups)
        return kernels.find_counts(
            self._slots, self._keys, self._nodes, groups, owner, values.astype(np.int32)
        )

    def present(self, groups: Ints) -> Ints:
        """Return the rows of each group whose target is not missing."""
        return self.totals(groups) - self.of(groups, np.zeros(len(groups), np.int32))

    def _leaders(self, groups: Ints, most: int) -> tuple[Ints, Floats]:
        with _ranking[self.target % len(_ranking)]:
            return kernels.find_leaders(self._nodes, groups, most)

    def leaders(self, groups: Ints) -> tuple[Ints, Floats]:
        """Return each group's most frequent value that is not missing, and its count."""
        unique, inverse = _distinct_groups(groups)
        values, counts = self._leaders(unique, 1)
        return values[inverse].reshape(groups.shape), counts[inverse].reshape(groups.shape)

    def likeliest(self, groups: Ints, most: int, code_count: int) -> Ints:
        """Return [rows, most]: the values with the highest share in any of a row's groups; 0 pads."""
        most = min(most, code_count)
        unique, inverse = _distinct_groups(groups)
        values, counts = self._leaders(unique, most)
        shares = counts / np.maximum(self.totals(unique), 1)[:, None]
        return kernels.merge_leaders(values, shares, inverse.reshape(groups.shape), most, code_count)

    def conditional_entropy(self) -> Floats:
        """Return H(target | context) in nats: n·H = Σ w·ln w - Σ z·ln z (the paper's appendix)."""
        difference = self._sums[:, kernels.GROUP_SUM] - self._sums[:, kernels.ENTRY_SUM]
        return np.asarray(difference / kernels.SCALE / np.maximum(self._sums[:, kernels.ROWS], 1))

    def save(self, mark: TableVersion) -> None:
        """Make today's joint distributions those that `divergence` compares with."""
        self._nodes[: self._size, kernels.SAVED] = self._nodes[: self._size, kernels.COUNT]
        self._sums[:, kernels.CROSS_SUM] = self._sums[:, kernels.ENTRY_SUM]
        self._sums[:, kernels.SAVED_ROWS] = self._sums[:, kernels.ROWS]
        self._sums[:, kernels.UNSEEN] = 0
        self.saved_mark = mark

    def divergence(self) -> Floats:
        """Return KL(current ‖ saved) of each joint distribution in nats (section 5.1).

        Pairs that the saved joint lacks join it with a pseudo-count, and it is normalized again.
        """
        rows = np.maximum(self._sums[:, kernels.ROWS], 1)
        saved = self._sums[:, kernels.SAVED_ROWS] + kernels.PSEUDO_COUNT * self._sums[:, kernels.UNSEEN]
        log_ratios = (self._sums[:, kernels.ENTRY_SUM] - self._sums[:, kernels.CROSS_SUM]) / kernels.SCALE
        divergence = log_ratios / rows + np.log(np.maximum(saved, kernels.PSEUDO_COUNT) / rows)
        return np.asarray(np.maximum(divergence, 0))

    def split_rows(self) -> int:
        """Count the rows with a value, in the groups that hold more than one."""
        return kernels.split_rows(self._nodes[: self._size])
