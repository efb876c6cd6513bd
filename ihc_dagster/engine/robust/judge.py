"""The judges: small neural networks that turn a candidate's facts into its log odds against the cell's value.

`./run train` fits them on real tables. Their weights ship with the package as plain arrays.
"""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Literal

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.coded.compiled import kernel

Look = Literal["first", "second"]


@kernel
def _layer(inputs: Floats, weights: Floats, bias: Floats, floor: float) -> Floats:
    """Multiply by the weights, always in one order, so that no result depends on other rows or cores."""
    outputs = np.empty((len(inputs), len(bias)), np.float32)
    sums = np.empty(len(bias), np.float32)
    for row in range(len(inputs)):
        sums[:] = bias
        for source in range(len(weights)):
            signal = inputs[row, source]
            if signal != 0:
                for target in range(len(sums)):
                    sums[target] += signal * weights[source, target]
        for target in range(len(sums)):
            outputs[row, target] = max(sums[target], floor)
    return outputs


@dataclass(frozen=True)
class Judge:
    names: tuple[str, ...]
    """The facts that it reads, in order."""
    lowest: Floats
    highest: Floats
    """The range of each fact in training. A fact beyond it is read as its end."""
    layers: tuple[tuple[Floats, Floats], ...]
    """Each layer's weights and bias. All but the last cut their outputs off at 0."""

    def log_odds(self, facts: Floats) -> Floats:
        signals = np.clip(facts, self.lowest, self.highest)
        for weights, bias in self.layers[:-1]:
            signals = _layer(signals, weights, bias, 0.0)
        return _layer(signals, *self.layers[-1], -np.inf)[:, 0].astype(np.float64)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what its file holds."""
        arrays = {"names": np.array(self.names), "lowest": self.lowest, "highest": self.highest}
        for number, (weights, bias) in enumerate(self.layers):
            arrays |= {f"weights {number}": weights, f"bias {number}": bias}
        return arrays

    @classmethod
    def of(cls, arrays: dict[str, np.ndarray]) -> "Judge":
        depth = sum(name.startswith("weights") for name in arrays)
        layers = tuple((arrays[f"weights {number}"], arrays[f"bias {number}"]) for number in range(depth))
        return cls(tuple(arrays["names"].tolist()), arrays["lowest"], arrays["highest"], layers)


@cache
def shipped(look: Look) -> Judge:
    with resources.files(__package__).joinpath("weights", f"{look}-look.npz").open("rb") as file:
        return Judge.of(dict(np.load(file, allow_pickle=False)))
