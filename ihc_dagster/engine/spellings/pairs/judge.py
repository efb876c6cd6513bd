"""The pair judge's model: boosted trees that turn a pair's facts into the probability of a match.

`./run train` fits them. They ship with the package as plain arrays.
"""

from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import kernel

PAIRS_PER_BLOCK = 64
"""One tree and the facts of so many pairs fit in the processor's cache."""


@kernel
def _sum_of_leaves(facts: Floats, split_facts: Ints, thresholds: Floats, leaves: Floats) -> Floats:
    """Send each pair down every tree, and return its log odds. `facts` is [pairs, facts]."""
    log_odds = np.zeros(len(facts))
    split_count = split_facts.shape[1]
    for start in range(0, len(facts), PAIRS_PER_BLOCK):
        for tree in range(len(leaves)):
            for pair in range(start, min(start + PAIRS_PER_BLOCK, len(facts))):
                node = 0
                while node < split_count:
                    goes_right = facts[pair, split_facts[tree, node]] > thresholds[tree, node]
                    node = 2 * node + 1 + goes_right
                log_odds[pair] += leaves[tree, node - split_count]
    return log_odds


@dataclass(frozen=True)
class Trees:
    """Complete binary trees of one depth. The children of node n are 2n + 1 and 2n + 2.

    The names of the fields are the keys in `trees.npz`.
    """

    names: np.ndarray
    """The names of the facts that the trees read."""
    asked: Ints  # [trees, splits]: the position in `names` of the fact that the split tests
    thresholds: Floats  # [trees, splits]
    leaves: Floats  # [trees, splits + 1]: log odds

    def __call__(self, facts: dict[str, Floats]) -> Floats:
        """Return the probability of a match for each pair."""
        matrix = np.column_stack([facts[name] for name in self.names.tolist()])
        log_odds = _sum_of_leaves(matrix, self.asked, self.thresholds, self.leaves)
        return np.asarray(1 / (1 + np.exp(-log_odds)))


@cache
def shipped() -> Trees:
    """Load the trees that ship with the package."""
    with resources.files(__package__).joinpath("trees.npz").open("rb") as file:
        return Trees(**np.load(file, allow_pickle=False))
