"""Whether a value that stands several times is real, or so many mistakes."""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask, kernel
from ihc_dagster.engine.robust import priors


@kernel
def _log_gamma(numbers: Floats) -> Floats:
    """Most are small counts, for which the one before often serves."""
    found, last = np.empty(len(numbers)), np.nan
    for at, number in enumerate(numbers):
        found[at] = found[at - 1] if number == last else math.lgamma(number)
        last = number
    return found


def repeated(count: Floats, mean: Floats, typos: Floats | float, shape: float) -> Floats:
    """The probability of so many mistakes where `mean` are expected: a negative binomial, with a long tail
    for the `typos` among them, which are copied or come easily.

    >>> round(float(repeated(np.arange(1.0, 60), np.full(59, 2.0), 0, 2.0).sum()), 6)
    0.75
    """
    ways = _log_gamma(count + shape) - _log_gamma(count + 1) - math.lgamma(shape)
    apart = np.exp(ways + count * np.log(mean / (mean + shape) + 1e-300) - shape * np.log1p(mean / shape))
    usual = np.maximum(typos, 1)
    return np.asarray(apart + priors.COPIED * np.minimum(typos, 1) * usual**3 / count**4 * (count > usual))


def real_odds(asked: Mask, *terms: Floats | Ints) -> Floats:
    """Where asked, the odds that a value is real in a group. The terms are its count and the group's,
    the variety and base of a Dirichlet process, which makes it beta-binomial, and the mistakes and typos."""
    odds = np.zeros(asked.shape)
    if asked.any():
        count, rows, variety, base, mistakes, typos = ((term + odds)[asked] for term in terms)
        own, rest, others = (
            variety * base + 1e-300,
            variety * (1 - base.clip(max=0.99)),
            (rows - count).clip(0),
        )
        above = _log_gamma(np.concatenate((count + others + 1, own + count, rest + others)))
        below = _log_gamma(np.concatenate((count + 1, others + 1, own, rest + count + others)))
        real = above.reshape(3, -1).sum(axis=0) - below.reshape(4, -1).sum(axis=0)
        wrong = repeated(np.maximum(count, mistakes), mistakes, typos, priors.SHAPE)
        odds[asked] = np.exp((real - np.log(wrong + 1e-300)).clip(max=50))
    return odds
