"""Array types and the few array tools that every stage shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

Ints = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

MISSING = 0
"""The code of an empty cell, in every column."""
UNKNOWN = -1
"""The code of a cell that must not count as evidence, such as a known error."""
NO_ROWS: Ints = np.zeros(0, np.int64)

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a loop once per machine. It releases the GIL, so that threads use every core."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


class Growing:
    """An array that is appended to in amortized constant time."""

    def __init__(self, dtype: DTypeLike, *shape: int) -> None:
        self._buffer: NDArray[Any] = np.zeros((0, *shape), dtype)
        self.view = self._buffer

    def __len__(self) -> int:
        return len(self.view)

    def resize(self, size: int) -> None:
        """Grow to `size` items; the new ones are zero."""
        if size > len(self._buffer):
            self._buffer = np.zeros((size + size // 2, *self.view.shape[1:]), self.view.dtype)
            self._buffer[: len(self.view)] = self.view
        self.view = self._buffer[:size]

    def widen(self, width: int, fill: int = 0) -> None:
        """Give a matrix more columns."""
        wider = np.full((len(self), width), fill, self.view.dtype)
        wider[:, : self.view.shape[1]] = self.view
        self.view = self._buffer = wider

    def append(self, items: NDArray[Any]) -> None:
        start = len(self)
        self.resize(start + len(items))
        self.view[start:] = items


def spread(start: int, stop: int, most: int) -> Ints:
    """At most `most` sorted positions of the range, one from each equal stretch of it.

    The offset within a stretch is scrambled, so that periodic data cannot alias.
    """
    size = stop - start
    if size <= most:
        return np.arange(start, stop)
    edges = np.arange(most + 1) * size // most
    return start + edges[:-1] + scramble(edges[:-1]) % np.diff(edges)


def scramble(numbers: Ints) -> Ints:
    """Repeatable pseudo-random non-negative numbers that depend on their input alone."""
    mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(33)).astype(np.int64)


def distinct(numbers: Ints) -> Ints:
    """The sorted distinct numbers; much quicker than `np.unique` on small arrays."""
    ordered = np.sort(numbers)
    first = np.ones(len(ordered), bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return ordered[first]


def paired(first: Ints, second: Ints) -> Ints:
    """One number for each pair of codes, in the order of the pairs."""
    return first * np.int64(1 << 32) + second


def distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """The sorted distinct pairs of non-negative codes as two arrays, and each given pair's place in them."""
    pairs, places = np.unique(paired(first, second), return_inverse=True)
    return pairs >> 32, pairs & 0xFFFFFFFF, places


def union(*parts: Ints) -> Ints:
    return distinct(np.concatenate((NO_ROWS, *parts)))


def softmax(scores: Floats, owner: Ints, starts: Ints) -> Floats:
    """Softmax within each cell's run of a ragged array. No run may be empty."""
    weights = np.exp(scores - np.maximum.reduceat(scores, starts)[owner])
    return cast(Floats, weights / np.add.reduceat(weights, starts)[owner])


@kernel
def leading(scores: Floats, starts: Ints, most: int) -> Ints:
    """[cells, most]: where each run's highest scores stand, the earlier first on ties; -1 pads."""
    best = np.full((len(starts), most), -1)
    for cell in range(len(starts)):
        for candidate in range(starts[cell], starts[cell + 1] if cell + 1 < len(starts) else len(scores)):
            rank = most
            while rank and (best[cell, rank - 1] < 0 or scores[best[cell, rank - 1]] < scores[candidate]):
                if rank < most:
                    best[cell, rank] = best[cell, rank - 1]
                rank -= 1
            if rank < most:
                best[cell, rank] = candidate
    return best
