"""How often the same mistake repeats."""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, kernel

REPEAT = 0.15
SHAPE = 4.0
"""The expected number of mistakes is itself only an estimate, good to about 1 / sqrt(SHAPE)."""
TYPO_SHAPE = 2.0
"""One typo's is rougher: fingers slip far more often at some places of a word than at others."""


@kernel
def _negative_binomial(counts: Floats, means: Floats, shape: float) -> Floats:
    result = np.zeros(len(counts))
    for place in range(len(counts)):
        count, mean = counts[place], means[place]
        if mean > 0:
            ways = math.lgamma(count + shape) - math.lgamma(count + 1) - math.lgamma(shape)
            result[place] = math.exp(
                ways + count * math.log(mean / (mean + shape)) - shape * math.log1p(mean / shape)
            )
    return result


def by_chance(count: Ints | Floats, mean: Floats, shape: float = SHAPE) -> Floats:
    """The probability of `count` independent mistakes where about `mean` are expected.

    >>> round(float(by_chance(np.arange(60), np.full(60, 2.0)).sum()), 6)
    1.0
    """
    return _negative_binomial(count.astype(float).ravel(), mean.astype(float).ravel(), shape).reshape(
        count.shape
    )


def repeated(count: Ints | Floats, mean: Floats) -> Floats:
    """The probability of one typo made `count` times, because it was copied or comes easily."""
    return np.asarray(np.minimum(mean, 1) * REPEAT ** np.minimum(count - 1.0, 100) * (count > 1))
