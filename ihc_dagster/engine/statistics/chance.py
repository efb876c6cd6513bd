"""How often the same mistake repeats."""

import math

import numpy as np

from ihc_dagster.engine.arrays import Floats, Ints, kernel

REPEAT = 0.05


@kernel
def _poisson(counts: Floats, means: Floats) -> Floats:
    result = np.zeros(len(counts))
    for place in range(len(counts)):
        count, mean = counts[place], means[place]
        if mean > 0:
            result[place] = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
    return result


def poisson(count: Ints | Floats, mean: Floats) -> Floats:
    """
    >>> round(float(poisson(np.array([2]), np.array([1.0]))[0]), 4)
    0.1839
    """
    return _poisson(count.astype(float).ravel(), mean.astype(float).ravel()).reshape(count.shape)


def repeated(count: Ints | Floats, mean: Floats) -> Floats:
    """The chance of one typo made `count` times, because it was copied or comes easily."""
    return np.asarray(np.minimum(mean, 1) * REPEAT ** np.minimum(count - 1.0, 100) * (count > 1))
