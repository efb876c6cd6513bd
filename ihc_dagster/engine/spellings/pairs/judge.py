"""The judge of pairs: boosted trees that turn a pair's facts into the chance that it names one thing.

`./run train` fits them. They ship with the package as plain arrays.
"""

from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import kernel


@kernel
def _sum_of_leaves(facts: Floats, asked: Ints, thresholds: Floats, leaves: Floats) -> Floats:
    sums, forks = np.zeros(len(facts)), asked.shape[1]
    for start in range(0, len(facts), 64):  # A tree and these lines fit in the processor's cache.
        for tree in range(len(leaves)):
            for line in range(start, min(start + 64, len(facts))):
                node = 0
                while node < forks:
                    node = 2 * node + 1 + (facts[line, asked[tree, node]] > thresholds[tree, node])
                sums[line] += leaves[tree, node - forks]
    return sums


@dataclass(frozen=True)
class Trees:
    """Full trees of one depth. The children of the fork n are 2n + 1 and 2n + 2."""

    names: np.ndarray
    """The facts that they read."""
    asked: Ints  # [trees, forks]: the place of a fact among those
    thresholds: Floats  # [trees, forks]
    leaves: Floats  # [trees, forks + 1]: log odds

    def __call__(self, facts: dict[str, Floats]) -> Floats:
        matrix = np.column_stack([facts[name] for name in self.names.tolist()])
        return np.asarray(1 / (1 + np.exp(-_sum_of_leaves(matrix, self.asked, self.thresholds, self.leaves))))


@cache
def shipped() -> Trees:
    with resources.files(__package__).joinpath("trees.npz").open("rb") as file:
        return Trees(**np.load(file, allow_pickle=False))
