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
    """Send each pair down every tree, and return its log odds. `facts` is [pairs, facts].

    A block of pairs goes down one level at a time. Their steps do not wait for each other, which makes this
    several times as fast as taking one pair to its leaf.
    """
    log_odds = np.zeros(len(facts))
    split_count = split_facts.shape[1]
    depth = int(np.log2(split_count + 1))
    nodes = np.empty(PAIRS_PER_BLOCK, np.uint32)
    for start in range(0, len(facts), PAIRS_PER_BLOCK):
        block = facts[start : start + PAIRS_PER_BLOCK]
        for tree in range(len(leaves)):
            for pair in range(len(block)):
                nodes[pair] = 0
            for _ in range(depth):
                for pair in range(len(block)):
                    node = nodes[pair]
                    goes_right = block[pair, np.uint16(split_facts[tree, node])] > thresholds[tree, node]
                    nodes[pair] = 2 * node + 1 + goes_right
            for pair in range(len(block)):
                log_odds[start + pair] += leaves[tree, nodes[pair] - split_count]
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
        matrix = np.array([facts[name] for name in self.names.tolist()]).T.copy()
        log_odds = _sum_of_leaves(matrix, self.asked, self.thresholds, self.leaves)
        return np.asarray(1 / (1 + np.exp(-log_odds)))


@cache
def shipped() -> Trees:
    """Load the trees that ship with the package."""
    with resources.files(__package__).joinpath("trees.npz").open("rb") as file:
        return Trees(**np.load(file, allow_pickle=False))
