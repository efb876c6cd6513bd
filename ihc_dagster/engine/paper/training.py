"""The paper's models: one per attribute, or HoloClean's single one over all attributes."""

import numpy as np

from ihc_dagster.engine.records import Domain, FeatureMatrix, Model, StageOutputs, TrainedModels
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

WEIGHT_DECAY = 0.01


def train(state: State, work: StageOutputs, runner: Runner) -> TrainedModels:
    data = {a: (domain, work.features.training[a]) for a, domain in work.domains.training.items()}
    if state.strategy.incremental:
        return TrainedModels(runner.map(_own_model, state, data))
    return TrainedModels(_fit(state, data))


def _own_model(state: State, attribute: int, domain: Domain, design: FeatureMatrix) -> Model:
    return _fit(state, {attribute: (domain, design)})[attribute]


def _fit(state: State, data: dict[int, tuple[Domain, FeatureMatrix]]) -> dict[int, Model]:
    """One model over these attributes: one loss, the mean over all their cells."""
    from ihc_dagster.engine.scoring.fitting import Labelled, fit, one_thread, rounded

    decay = WEIGHT_DECAY * sum(len(domain.rows) for domain, _ in data.values())
    blocks, saved = {}, state.counted.mark
    with one_thread():
        for attribute, (domain, design) in data.items():
            assert domain.labels is not None
            earlier, width = state.models.get(attribute), design.matrix.shape[1]
            weights = earlier.weights if earlier and len(earlier.weights) == width else np.ones(width)
            blocks[attribute] = Labelled(design.matrix, domain.owner, domain.labels, weights, decay)
        fit(list(blocks.values()))
        return {
            a: Model(state.versions[a] + 1, state.batch, saved, rounded(block.weights), block.cells)
            for a, block in blocks.items()
        }
