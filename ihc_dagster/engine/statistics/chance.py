"""The Poisson distribution, which says how often mistakes repeat by chance."""

import math

import numpy as np

from ihc_dagster.engine.arrays import Floats, Ints, kernel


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
