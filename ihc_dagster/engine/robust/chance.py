"""Whether a value that stands several times is real, or so many mistakes."""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.robust import priors


@kernel
def repeated(count: float, mean: float, typos: float, shape: int) -> float:
    """The probability of so many mistakes where `mean` are expected: a negative binomial, with a long tail
    for the `typos` among them, which are copied or come easily.

    >>> round(sum(repeated(float(count), 2.0, 0.0, 2) for count in range(1, 60)), 6)
    0.75
    """
    apart, usual = math.exp(count * math.log(mean / (mean + shape) + 1e-300)), max(typos, 1.0)
    for more in range(shape):
        apart *= ((count + more) / more if more else 1.0) / (1 + mean / shape)
    return apart + (priors.COPIED * min(typos, 1.0) * usual**3 / count**4 if count > usual else 0.0)


@kernel
def real_odds(count: float, rows: float, variety: float, base: float, mistakes: float, typos: float) -> float:
    """The odds that a value is real in a group. The terms are its count and the group's, the variety and
    base of a Dirichlet process, which makes it beta-binomial, and the mistakes and typos."""
    own, rest, others = variety * base + 1e-300, variety * (1 - min(base, 0.99)), max(rows - count, 0.0)
    real = math.lgamma(count + others + 1) + math.lgamma(own + count) + math.lgamma(rest + others)
    real -= (
        math.lgamma(count + 1)
        + math.lgamma(others + 1)
        + math.lgamma(own)
        + math.lgamma(rest + count + others)
    )
    wrong = repeated(max(count, mistakes), mistakes, typos, priors.SHAPE)
    return math.exp(min(real - math.log(wrong + 1e-300), 50.0))


@kernel
def mistaken(asked: Mask, count: Ints, rows: Ints, variety: Floats, base: Floats, mistakes: Floats) -> Mask:
    """[cells, contexts]: where asked, whether the value is more likely so many mistakes than real."""
    found = np.zeros(asked.shape, np.bool_)
    for cell in range(len(asked)):
        for group in range(asked.shape[1]):
            if asked[cell, group]:
                size, own = float(rows[cell, group]), float(count[cell, group])
                room = variety[group] * (1 + priors.TAIL * size)
                found[cell, group] = real_odds(own, size, room, base[cell], mistakes[cell, group], 0.0) < 1
    return found
