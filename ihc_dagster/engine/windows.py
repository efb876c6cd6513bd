"""The paper's Window Manager: cuts a stream of rows into batches."""

from collections.abc import Iterable, Iterator
from itertools import repeat

import pyarrow as pa

BYTES_PER_CELL = 400
"""Working memory that a batch takes for each of its cells, with room for its text."""


def rows_within(budget_mb: int, columns: int) -> int:
    """The largest batch that fits the memory budget.

    >>> rows_within(400, columns=10)
    100000
    """
    return max(1, budget_mb * 1_000_000 // (BYTES_PER_CELL * columns))


def equal_sizes(rows: int, batches: int) -> list[int]:
    """Sizes that differ by at most one; fewer batches where there are too few rows.

    >>> equal_sizes(10, 4), equal_sizes(2, 5)
    ([3, 3, 2, 2], [1, 1])
    """
    size, larger = divmod(rows, batches)
    return [size + (index < larger) for index in range(min(batches, rows))]


def cut(chunks: Iterable[pa.Table], sizes: int | Iterable[int]) -> Iterator[pa.Table]:
    """Regroup chunks into windows of the given size or sizes. The last may be short."""
    wanted = repeat(sizes) if isinstance(sizes, int) else iter(sizes)
    size = next(wanted, None)
    held: pa.Table | None = None
    for chunk in chunks:
        held = chunk if held is None else pa.concat_tables([held, chunk])
        while size is not None and len(held) >= size:
            yield held.slice(0, size)
            held, size = held.slice(size), next(wanted, None)
    if held is not None and len(held):
        yield held
