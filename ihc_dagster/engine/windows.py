"""The paper's Window Manager: where batches begin and end."""

from collections.abc import Sequence
from dataclasses import dataclass

BYTES_PER_CELL = 400
"""Working memory that a batch takes for each of its cells, with room for its text."""


def rows_within(budget_mb: int, columns: int) -> int:
    """Return the rows of the largest batch that fits the memory budget.

    >>> rows_within(400, columns=10)
    100000
    """
    return max(1, budget_mb * 1_000_000 // (BYTES_PER_CELL * columns))


def equal_sizes(rows: int, batches: int) -> list[int]:
    """Return batch sizes that differ by at most one; fewer batches where there are too few rows.

    >>> equal_sizes(10, 4), equal_sizes(2, 5)
    ([3, 3, 2, 2], [1, 1])
    """
    size, larger = divmod(rows, batches)
    return [size + (index < larger) for index in range(min(batches, rows))]


@dataclass(frozen=True)
class Window:
    """The rule that cuts batches. By default each file is one, and none exceeds the memory budget."""

    rows: int | None = None
    batches: int | None = None
    memory_mb: int = 400

    def sizes(self, files: Sequence[int], columns: int, *, flush: bool = True) -> list[int]:
        """The batches for files of these lengths. Without `flush`, a window that is not full stays open.

        >>> Window().sizes([3, 4], 2), Window(rows=3).sizes([3, 4], 2), Window(batches=2).sizes([3, 4], 2)
        ([3, 4], [3, 3, 1], [4, 3])
        >>> Window(rows=3).sizes([3, 4], 2, flush=False)
        [3, 3]
        """
        most = rows_within(self.memory_mb, columns)
        total = sum(files)
        if self.rows or not flush:
            size = min(self.rows or most, most)
            full, rest = divmod(total, size)
            sizes = [size] * full
            return [*sizes, rest] if flush and rest else sizes
        parts = equal_sizes(total, self.batches) if self.batches else files
        return [size for part in parts if part for size in equal_sizes(part, -(-part // most))]
