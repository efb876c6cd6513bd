"""A character trigram model: how likely a text is as a new value of its column."""

from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.arrays import Floats, Ints, kernel
from ihc_dagster.engine.spelling.edits import ALPHABET, characters
from ihc_dagster.engine.statistics.kernels import mix

ORDER = 3
BUCKETS = 1 << 16
BACKOFF = 3.0


@kernel
def _count(points: Ints, start: int, stop: int, weight: float, counts: Floats) -> float:
    """Add the text to the counts, or with no weight, return its log probability."""
    total = 0.0
    for place in range(start, stop + 1):
        letter = points[place] if place < stop else 0
        chance, history = 1 / ALPHABET, 0
        for order in range(ORDER):
            before, both = history & (BUCKETS - 1), mix(history, letter) & (BUCKETS - 1)
            counts[0, before] += weight
            counts[1, both] += weight
            chance = min(
                (max(counts[1, both], 0) + BACKOFF * chance) / (max(counts[0, before], 0) + BACKOFF), 1
            )
            history = mix(history + 1, points[place - order - 1] if place - order > start else 0)
        if not weight:
            total += np.log(chance)
    return total


@kernel
def _leave_one_out(points: Ints, starts: Ints, weights: Floats, wanted: Ints) -> Floats:
    counts, result = np.zeros((2, BUCKETS)), np.zeros(len(wanted))
    for text in range(len(weights)):
        if weights[text]:
            _count(points, starts[text], starts[text + 1], weights[text], counts)
    for place in range(len(wanted)):
        start, stop, weight = starts[wanted[place]], starts[wanted[place] + 1], weights[wanted[place]]
        if weight:
            _count(points, start, stop, -weight, counts)
        result[place] = _count(points, start, stop, 0.0, counts)
        if weight:
            _count(points, start, stop, weight, counts)
    return result


def novelty(texts: Sequence[str], weights: Floats, wanted: Ints) -> Floats:
    """The probability of each wanted text under a model of all the other, weighted, texts.

    >>> usual, odd = novelty(["ab1", "ab2", "ab3", "zq!"], np.ones(4), np.array([0, 3]))
    >>> bool(usual > 100 * odd)
    True
    """
    # Sixteenths add and subtract exactly, so a text's result does not depend on the others wanted.
    exact = np.round(weights * 16) / 16
    return np.exp(np.maximum(_leave_one_out(*characters(texts), exact, wanted), -300))
