"""Array types and the few array tools that every stage shares."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ihc_dagster.engine.coded.compiled import kernel

Ints = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

MISSING = 0
"""The code of an empty cell, in every column."""
UNKNOWN = -1
"""The code of a cell that must not count as evidence, such as a known error."""
OTHER = -2
"""The candidate that stands for all the values that are not listed."""
NO_ROWS: Ints = np.zeros(0, np.int64)
_LARGE_COUNT = 1023


def spread(start: int, stop: int, most: int) -> Ints:
    """Return at most `most` sorted positions of the range, one from each equal stretch of it.

    The offset within a stretch is scrambled, so that periodic data cannot alias.
    """
    size = stop - start
    if size <= most:
        return np.arange(start, stop)
    edges = np.arange(most + 1) * size // most
    return start + edges[:-1] + scramble(edges[:-1]) % np.diff(edges)


def scramble(numbers: Ints) -> Ints:
    """Return repeatable pseudo-random non-negative numbers that depend on their input alone."""
    mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(33)).astype(np.int64)


def distinct(numbers: Ints) -> Ints:
    """Return the sorted distinct numbers. From 10,000 items on, `np.unique` takes over ten times as long."""
    ordered = np.sort(numbers)
    first = np.ones(len(ordered), bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return ordered[first]


@kernel
def _frequent(counts: Ints, most: int) -> Ints:
    """Return at least the `most` commonest codes, by a histogram: 7 to 12 times as fast as a sort."""
    codes_by_count = np.zeros(_LARGE_COUNT + 1, np.int64)
    for code in range(MISSING + 1, len(counts)):
        codes_by_count[min(max(counts[code], 0), _LARGE_COUNT)] += 1
    least = _LARGE_COUNT  # The lowest count that is taken.
    above = 0  # The codes with a higher count.
    while least > 1 and above + codes_by_count[least] < most:
        above += codes_by_count[least]
        least -= 1
    codes = np.empty(above + codes_by_count[least], np.int64)
    size = ties = 0
    for code in range(MISSING + 1, len(counts)):
        ties += counts[code] == least
        if counts[code] > least or (counts[code] == least and ties <= most):
            codes[size] = code
            size += 1
    return codes[:size]


def most_frequent(counts: Ints, most: int) -> Ints:
    """Return the `most` commonest codes by falling count, without missing.

    >>> most_frequent(np.array([9, 2, 0, 5000, 2, 2, 2000]), 4).tolist()
    [3, 6, 1, 4]
    """
    present = _frequent(counts, most)
    return present[np.argsort(-counts[present], kind="stable")[:most]]


def paired(first: Ints, second: Ints) -> Ints:
    """Pack each pair of codes into one number. The numbers sort as the pairs do."""
    return first * np.int64(1 << 32) + second


def unpaired(pairs: Ints) -> tuple[Ints, Ints]:
    """Undo `paired`, for codes that are not negative."""
    return pairs >> 32, pairs & 0xFFFFFFFF


def distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the sorted distinct pairs of non-negative codes as two arrays, and each pair's position."""
    pairs, positions = np.unique(paired(first, second), return_inverse=True)
    return *unpaired(pairs), positions


def union(*parts: Ints) -> Ints:
    """Return the sorted numbers that occur in any part."""
    return distinct(np.concatenate((NO_ROWS, *parts)))


def softmax(scores: Floats, owner: Ints, starts: Ints) -> Floats:
    """Return the softmax within each cell's candidates, laid out as in `Domain`. Every cell must have one."""
    weights = np.exp(scores - np.maximum.reduceat(scores, starts)[owner])
    return cast(Floats, weights / np.add.reduceat(weights, starts)[owner])


@kernel
def row_maxima(counts: Ints) -> Ints:
    """Return each row's maximum, or 0. Over short rows NumPy takes five times as long."""
    maxima = np.zeros(len(counts), np.int64)
    for row in range(len(counts)):
        for column in range(counts.shape[1]):
            maxima[row] = max(maxima[row], counts[row, column])
    return maxima


@kernel
def top_candidates(scores: Floats, starts: Ints, most: int) -> Ints:
    """Return [cells, most]: where each cell's highest scores are, the earlier first on ties; -1 pads."""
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
