"""Whether a value that stands several times is real, or so many mistakes."""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask, kernel
from ihc_dagster.engine.robust.priors import COPIED, SHAPE


@kernel
def _repeated(count: float, mean: float, typos: float, shape: float) -> float:
    ways = math.lgamma(count + shape) - math.lgamma(count + 1) - math.lgamma(shape)
    apart = math.exp(
        ways + count * math.log(mean / (mean + shape) + 1e-300) - shape * math.log1p(mean / shape)
    )
    return apart + COPIED * min(typos, 1) * max(typos, 1) ** 3 / count**4 * (count > max(typos, 1))


@kernel
def repeated(counts: Floats, means: Floats, typos: Floats, shape: float) -> Floats:
    """The probability of so many mistakes where `means` are expected: a negative binomial, with a long tail
    for the `typos` among them, which are copied or come easily.

    >>> round(float(repeated(np.arange(1.0, 60), np.full(59, 2.0), np.zeros(59), 2.0).sum()), 6)
    0.75
    """
    return np.array([_repeated(counts[at], means[at], typos[at], shape) for at in range(len(counts))])


@kernel
def _real_odds(
    count: Floats, rows: Floats, variety: Floats, base: Floats, mistakes: Floats, typos: Floats
) -> Floats:
    odds = np.empty(len(count))
    for at in range(len(count)):
        n, own, rest = count[at], variety[at] * base[at] + 1e-300, variety[at] * (1 - min(base[at], 0.99))
        size = max(rows[at], n)
        real = math.lgamma(size + 1) - math.lgamma(n + 1) - math.lgamma(size - n + 1) + math.lgamma(own + n)
        real += math.lgamma(rest + size - n) - math.lgamma(rest + size) - math.lgamma(own)
        wrong = _repeated(max(n, mistakes[at]), mistakes[at], typos[at], SHAPE)
        odds[at] = math.exp(min(real - math.log(wrong + 1e-300), 50))
    return odds


def real_odds(asked: Mask, *terms: Floats | Ints) -> Floats:
    """Where asked, the odds that a value is real in a group. The terms are its count and the group's,
    the variety and base of a Dirichlet process, which makes it beta-binomial, and the mistakes and typos."""
    odds = np.zeros(asked.shape)
    odds[asked] = _real_odds(*(np.broadcast_to(term, asked.shape)[asked].astype(float) for term in terms))
    return odds
