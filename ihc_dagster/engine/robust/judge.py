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


@kernel
def _layer(inputs: Floats, weights: Floats, bias: Floats, floor: float) -> Floats:
    """Return `max(inputs @ weights + bias, floor)`.

    Unlike BLAS, this always adds in one order, so no result depends on the other rows or on the cores.
    """
    outputs = np.empty((len(inputs), len(bias)), np.float32)
    sums = np.empty(len(bias), np.float32)
    active = np.empty(len(weights), np.int64)  # The inputs that are not 0, which are about half.
    for row in range(len(inputs)):
        signals = inputs[row]
        active_count = 0
        for unit_in in range(len(weights)):
            active[active_count] = unit_in
            active_count += signals[unit_in] != 0

        for unit_out in range(len(sums)):
            sums[unit_out] = bias[unit_out]
        in_fours = active_count - active_count % 4
        for step in range(0, in_fours, 4):  # Four at a time, so that each sum is stored less often.
            a, b, c, d = active[step], active[step + 1], active[step + 2], active[step + 3]
            signal_a, signal_b, signal_c, signal_d = signals[a], signals[b], signals[c], signals[d]
            for unit_out in range(len(sums)):
                sums[unit_out] = (
                    sums[unit_out]
                    + signal_a * weights[a, unit_out]
                    + signal_b * weights[b, unit_out]
                    + signal_c * weights[c, unit_out]
                    + signal_d * weights[d, unit_out]
                )
        for step in range(in_fours, active_count):
            signal = signals[active[step]]
            for unit_out in range(len(sums)):
                sums[unit_out] += signal * weights[active[step], unit_out]
        for unit_out in range(len(sums)):
            outputs[row, unit_out] = max(sums[unit_out], floor)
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
        signals = np.clip(facts, self.lowest, self.highest)
        for weights, bias in self.layers[:-1]:
            signals = _layer(signals, weights, bias, 0.0)
        weights, bias = self.layers[-1]
        return _layer(signals, weights, bias, -np.inf)[:, 0].astype(np.float64)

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
