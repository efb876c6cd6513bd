"""Fitting a judge to examples, and calibrating it on those of other families."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from ihc_dagster.engine.robust.facts import profile
from ihc_dagster.engine.robust.facts.gather import RATES, TABLE_RATES
from ihc_dagster.engine.robust.judge import Judge
from training.gathering import Examples

BATCH_CELLS = 512
LEARNING_RATE = 3e-3
WEIGHT_DECAY = 0.3
BLUR = 0.15
"""The noise on the facts of a column or table, in standard deviations, so that none is learned by heart."""
UNLABELLED_ERRORS = 0.01
"""The share of a table's errors that it had before it was spoiled, and that are labelled as right."""


def losses(log_odds: Tensor, sizes: Tensor, labels: Tensor, known: Tensor) -> Tensor:
    """Return each cell's cross-entropy. Its own value has the log odds 0, unless it is known to be wrong."""
    owner = torch.repeat_interleave(sizes)
    positions = torch.arange(len(owner)) - (torch.cumsum(sizes, 0) - sizes)[owner]
    table = torch.full((len(sizes), int(sizes.max()) + 1), -1e9)
    table[:, 0] = -1e9 * known
    table = table.index_put((owner, positions + 1), log_odds)
    of_label = table.log_softmax(1).gather(1, labels[:, None] + 1)[:, 0]
    unlabelled = torch.logaddexp(
        of_label + np.log1p(-UNLABELLED_ERRORS), torch.tensor(np.log(UNLABELLED_ERRORS)).float()
    )
    return -torch.where(labels < 0, unlabelled, of_label)


def _tensors(examples: Examples) -> tuple[Tensor, ...]:
    arrays = examples.sizes, examples.labels, examples.known, examples.weights.astype(np.float32)
    return tuple(map(torch.from_numpy, arrays))


def _describes_the_table(name: str) -> bool:
    """Tell whether a fact is the same for many cells of a table, so that it could identify the table."""
    by_column = (*profile.COLUMN, *profile.TABLE, *RATES, *TABLE_RATES)
    return name in by_column or name.partition(": ")[2] in profile.CONTEXT


def fit(examples: Examples, widths: tuple[int, ...], epochs: int) -> Judge:
    """Train a network with hidden layers of these widths on standardized facts, and return it as a judge."""
    torch.manual_seed(0)
    sample = examples.facts[:: max(len(examples.facts) // 400_000, 1)].astype(np.float32)
    lowest, highest = sample.min(axis=0), sample.max(axis=0)
    mean = sample.mean(axis=0)
    spread = np.maximum(sample.std(axis=0), (highest - lowest) / 10) + 1e-3

    linear = [nn.Linear(*pair) for pair in zip((len(mean), *widths), (*widths, 1), strict=True)]
    hidden = [step for layer in linear[:-1] for step in (layer, nn.ReLU())]
    network = nn.Sequential(*hidden, linear[-1])
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    sizes, labels, known, weights = _tensors(examples)
    facts = torch.from_numpy(examples.facts)
    starts = torch.cumsum(sizes, 0) - sizes
    shift = torch.from_numpy(mean)
    scale = torch.from_numpy(1 / spread)
    blur = BLUR * torch.tensor([_describes_the_table(name) for name in examples.names]) / scale
    steps = epochs * -(-len(sizes) // BATCH_CELLS)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, LEARNING_RATE, total_steps=steps, pct_start=0.1)
    for _ in range(epochs):
        for cells in torch.randperm(len(sizes)).split(BATCH_CELLS):
            owner = torch.repeat_interleave(sizes[cells])
            offsets = starts[cells] - torch.cumsum(sizes[cells], 0) + sizes[cells]
            lines = offsets[owner] + torch.arange(len(owner))  # The candidates of these cells.
            noisy_shift = shift + blur * torch.randn(len(shift))
            log_odds = network(facts[lines].float().sub_(noisy_shift).mul_(scale))[:, 0]
            loss = losses(log_odds, sizes[cells], labels[cells], known[cells]) @ weights[cells] / BATCH_CELLS
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimizer.step()
            schedule.step()

    layers = [
        (layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy()) for layer in linear
    ]
    first = layers[0][0] / spread[:, None]  # The judge reads the facts as they are.
    layers[0] = first, layers[0][1] - mean @ first
    return Judge(examples.names, lowest, highest, tuple(layers))


def log_odds(judge: Judge, examples: Examples) -> Tensor:
    """Score all the examples' candidates with a judge, in pieces that fit in memory."""
    parts = np.array_split(examples.facts, len(examples.facts) // 100_000 + 1)
    return torch.from_numpy(
        np.concatenate([judge.log_odds(part.astype(np.float32)) for part in parts])
    ).float()


def mean_loss(scores: Tensor, examples: Examples) -> Tensor:
    """Return the weighted mean cross-entropy of these scores."""
    *cells, weights = _tensors(examples)
    return losses(scores, *cells) @ weights / weights.sum()


def calibrated(judge: Judge, examples: Examples) -> Judge:
    """Scale and shift the log odds so that they fit examples which the judge has not seen."""
    scores = log_odds(judge, examples)
    line = torch.tensor([1.0, 0.0], requires_grad=True)
    optimizer = torch.optim.LBFGS([line], line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimizer.zero_grad()
        value = mean_loss(line[0] * scores + line[1], examples)
        value.backward()
        return value

    optimizer.step(loss)
    (scale, shift) = line.detach().numpy()
    (weights, bias) = judge.layers[-1]
    return replace(judge, layers=(*judge.layers[:-1], (weights * scale, bias * scale + shift)))
