"""A linear softmax over ragged candidates, fitted with torch by full-batch Newton steps."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from ihc_dagster.engine.coded.arrays import Floats, Ints

MOST_STEPS = 12
TOLERANCE = 2e-4
_torch_threads = threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread, in one task at a time. Put this around every use, also the making of a block.

    Sums split over threads round differently, and results must not depend on the machine's cores. And after
    a fork, torch fails if two threads make their first tensors at once.
    """
    with _torch_threads:
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(before)


def _tensor(array: Floats) -> Tensor:
    # A copy in torch's own aligned memory: vectorized sums depend on alignment.
    return torch.tensor(array, dtype=torch.float64)


class Softmax:
    """One attribute's block of a model: P(candidate) ∝ exp(offset + features · weights).

    `likelihood` is P(what was observed | candidate). With labels it is 1 at the label and 0 elsewhere.
    The weights are drawn towards `centre` with strength `decay`, against the loss summed over cells.
    """

    LOWEST_WEIGHT = -torch.inf

    def __init__(
        self, features: Floats, offset: Floats, owner: Ints, weights: Floats, centre: Floats, decay: float
    ) -> None:
        self._features = _tensor(features)
        self._offset = _tensor(offset)
        self._owner = torch.tensor(owner, dtype=torch.int64)
        self._centre = _tensor(centre)
        self._decay = decay
        self.cells = int(owner[-1]) + 1 if len(owner) else 0
        self.weights = _tensor(weights)
        self.likelihood = torch.zeros(len(owner), dtype=torch.float64)

    def by_cell(self, values: Tensor) -> Tensor:
        return values.new_zeros((self.cells, *values.shape[1:])).index_add_(0, self._owner, values)

    def chances(self, weights: Tensor) -> Tensor:
        """Return each candidate's probability within its cell, under these weights."""
        scores = self._offset + self._features @ weights
        top = scores.new_full((self.cells,), -torch.inf).scatter_reduce_(0, self._owner, scores, "amax")
        raised = (scores - top[self._owner]).exp()
        return raised / self.by_cell(raised)[self._owner]

    def loss(self, weights: Tensor, chances: Tensor) -> float:
        fit = (self.by_cell(chances * self.likelihood) + 1e-300).log().sum()
        return float(self._decay / 2 * (weights - self._centre).square().sum() - fit)

    def shares(self, chances: Tensor) -> Tensor:
        """Return each candidate's chance over its cell's likelihood: its posterior without `likelihood`."""
        return chances / (self.by_cell(chances * self.likelihood) + 1e-300)[self._owner]

    def step(self) -> float:
        """Take one damped Newton step, and return how far the loss fell. No weight passes its bound."""
        chances = self.chances(self.weights)
        posterior = self.shares(chances) * self.likelihood
        gradient = (chances - posterior) @ self._features + self._decay * (self.weights - self._centre)
        weighted = self._features * chances[:, None]
        means = self.by_cell(weighted)
        curvature = self._features.T @ weighted - means.T @ means + self._decay * torch.eye(len(gradient))
        free = ((self.weights > self.LOWEST_WEIGHT) | (gradient < 0)).double()
        curvature = curvature * free * free[:, None] + torch.diag(1 - free)
        direction = torch.linalg.solve(curvature, gradient * free)
        before = self.loss(self.weights, chances)
        for size in (1, 0.4, 0.1, 0.02, 0.002):
            weights = (self.weights - size * direction).clamp(min=self.LOWEST_WEIGHT)
            fall = before - self.loss(weights, self.chances(weights))
            if fall >= 0:
                self.weights = weights
                return fall
        return 0.0


class Labelled(Softmax):
    """The paper's model: cross-entropy on labelled cells."""

    def __init__(self, features: Floats, owner: Ints, labels: Ints, weights: Floats, decay: float) -> None:
        super().__init__(features, np.zeros(len(owner)), owner, weights, np.zeros(len(weights)), decay)
        self.likelihood[torch.tensor(labels)] = 1


class Unlabelled(Softmax):
    """The robust model: the true value is hidden behind the error channel."""

    # Large weights of opposite signs fit a little better, and go wild once a context is hidden or new.
    LOWEST_WEIGHT = 0.0

    def observing(self, likelihood: Floats) -> "Unlabelled":
        self.likelihood = _tensor(likelihood)
        return self


def fit(blocks: Sequence[Softmax]) -> None:
    """Fit one model. Its blocks share no weight, so its Newton step is theirs side by side."""
    blocks = [block for block in blocks if block.cells and len(block.weights)]
    cells = sum(block.cells for block in blocks)
    for _ in range(MOST_STEPS):
        if sum(block.step() for block in blocks) <= TOLERANCE * cells:
            break


def rounded(tensor: Tensor) -> Floats:
    return np.asarray(tensor.numpy().round(9))
