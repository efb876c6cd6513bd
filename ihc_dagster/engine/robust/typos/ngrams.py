"""A character trigram model: how likely a text is as a new value of its column."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.hashing import mix
from ihc_dagster.engine.robust.typos.edits import ALPHABET

ORDER = 3
BUCKETS = 1 << 16
BACKOFF, LEAST = 3.0, float(np.exp(-300))


@inlined
def _count(points: Ints, start: int, stop: int, weight: float, counts: Floats) -> float:
    """Add the text to the counts, or with no weight, return its probability."""
    total = 1.0
    for place in range(start, stop + 1):
        letter = points[place] if place < stop else 0
        chance, history = 1 / ALPHABET, 0
        for order in range(ORDER):
            before, both = history & (BUCKETS - 1), mix(history, letter) & (BUCKETS - 1)
            if weight:
                counts[0, before] += weight
                counts[1, both] += weight
            else:
                seen, times = max(counts[0, before], 0), max(counts[1, both], 0)
                chance = min((times + BACKOFF * chance) / (seen + BACKOFF), 1)
            history = mix(history + 1, points[place - order - 1] if place - order > start else 0)
        total = max(total * chance, LEAST)
    return total


@kernel
def _learn(points: Ints, starts: Ints, weights: Floats, counts: Floats) -> None:
    for text in range(len(weights)):
        if weights[text]:
            _count(points, starts[text], starts[text + 1], weights[text], counts)


@kernel
def _leave_one_out(points: Ints, starts: Ints, weights: Floats, counts: Floats) -> Floats:
    result = np.zeros(len(weights))
    for text in range(len(weights)):
        start, stop, weight = starts[text], starts[text + 1], weights[text]
        if weight:
            _count(points, start, stop, -weight, counts)
        result[text] = _count(points, start, stop, 0.0, counts)
        if weight:
            _count(points, start, stop, weight, counts)
    return result


class Trigrams:
    """Weights must be multiples of 1/16, which add and subtract exactly.

    >>> from ihc_dagster.engine.robust.typos.edits import characters
    >>> model = Trigrams(characters(["ab1", "ab2", "ab3", "zq!"]), np.ones(4))
    >>> usual, odd = model.chance(characters(["ab1", "zq!"]), np.ones(2))
    >>> bool(usual > 100 * odd)
    True
    """

    def __init__(self, texts: tuple[Ints, Ints], weights: Floats) -> None:
        self._counts = np.zeros((2, BUCKETS), np.float32)
        _learn(*texts, weights, self._counts)

    def chance(self, texts: tuple[Ints, Ints], weights: Floats) -> Floats:
        """The probability of each text, once the weight it was learned with is taken out."""
        return _leave_one_out(*texts, weights, self._counts)
