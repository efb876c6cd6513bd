"""The cell judges: small neural networks that turn a candidate's facts into log odds against the cell.

There is one for each pass. `./run train` fits them on real tables, and their weights ship as plain arrays.
"""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Literal

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.coded.compiled import kernel

Pass = Literal["first", "second"]
CANDIDATES_PER_TILE = 512
"""So many candidates go through the network together. Their signals fit in the processor's cache."""


@kernel
def _clipped_and_transposed(facts: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Return [facts, candidates] from [candidates, facts], with each fact inside its range."""
    signals = np.empty((facts.shape[1], len(facts)), np.float32)
    for fact in range(len(signals)):
        low, high = lowest[fact], highest[fact]
        for candidate in range(len(facts)):
            signals[fact, candidate] = min(max(facts[candidate, fact], low), high)
    return signals


@kernel
def _layer(inputs: Floats, weights: Floats, bias: Floats, floor: float) -> Floats:
    """Return `max(weights.T @ inputs + bias, floor)`. Inputs and outputs are [units, candidates].

    Unlike BLAS, this always adds in one order, so no result depends on the other candidates or on the cores.
    """
    outputs = np.empty((len(bias), inputs.shape[1]), np.float32)
    for unit in range(len(bias)):
        outputs[unit] = bias[unit]
    in_eights = len(inputs) - len(inputs) % 8
    for first in range(0, in_eights, 8):  # Eight inputs at a time, so that each sum is stored less often.
        x0, x1, x2, x3 = inputs[first], inputs[first + 1], inputs[first + 2], inputs[first + 3]
        x4, x5, x6, x7 = inputs[first + 4], inputs[first + 5], inputs[first + 6], inputs[first + 7]
        for unit in range(len(bias)):
            w0, w1, w2, w3, w4, w5, w6, w7 = weights[first : first + 8, unit]
            for n in range(inputs.shape[1]):
                total = outputs[unit, n] + w0 * x0[n] + w1 * x1[n] + w2 * x2[n] + w3 * x3[n]
                outputs[unit, n] = total + w4 * x4[n] + w5 * x5[n] + w6 * x6[n] + w7 * x7[n]
    for unit in range(len(bias)):
        for rest in range(in_eights, len(inputs)):
            weight = weights[rest, unit]
            for n in range(inputs.shape[1]):
                outputs[unit, n] += weight * inputs[rest, n]
        for n in range(inputs.shape[1]):
            outputs[unit, n] = max(outputs[unit, n], floor)
    return outputs


@dataclass(frozen=True)
class Judge:
    """A trained network, with the facts that it expects."""

    names: tuple[str, ...]
    """The facts that it reads, in order."""
    lowest: Floats
    highest: Floats
    """The range of each fact in training. A fact beyond it is clipped."""
    layers: tuple[tuple[Floats, Floats], ...]
    """Each layer's weights and bias. All layers but the last end in a ReLU."""

    def log_odds(self, facts: Floats) -> Floats:
        """Score each row of `facts` ([candidates, names]). Above 0, the candidate beats the cell's value."""
        log_odds = np.empty(len(facts))
        for start in range(0, len(facts), CANDIDATES_PER_TILE):
            tile = slice(start, start + CANDIDATES_PER_TILE)
            signals = _clipped_and_transposed(facts[tile], self.lowest, self.highest)
            for weights, bias in self.layers[:-1]:
                signals = _layer(signals, weights, bias, 0.0)
            weights, bias = self.layers[-1]
            log_odds[tile] = _layer(signals, weights, bias, -np.inf)[0]
        return log_odds

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays to save in a file of weights."""
        arrays = {"names": np.array(self.names), "lowest": self.lowest, "highest": self.highest}
        for number, (weights, bias) in enumerate(self.layers):
            arrays |= {f"weights {number}": weights, f"bias {number}": bias}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Judge":
        depth = sum(name.startswith("weights") for name in arrays)
        layers = tuple((arrays[f"weights {number}"], arrays[f"bias {number}"]) for number in range(depth))
        return cls(tuple(arrays["names"].tolist()), arrays["lowest"], arrays["highest"], layers)


@cache
def shipped(which_pass: Pass) -> Judge:
    """Load the judge that ships with the package for this pass."""
    with resources.files(__package__).joinpath("weights", f"{which_pass}-pass.npz").open("rb") as file:
        return Judge.from_arrays(dict(np.load(file, allow_pickle=False)))
