"""The paper's models: one per attribute, or HoloClean's single one over all attributes."""

import numpy as np

from ihc_dagster.engine.records import Domain, FeatureMatrix, Model, StageOutputs, TrainedModels
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

WEIGHT_DECAY = 0.01


def train(state: State, outputs: StageOutputs, runner: Runner) -> TrainedModels:
    """Train the attributes that have a training domain: each alone, or together if not incremental."""
    data = {
        attribute: (domain, outputs.features.training[attribute])
        for attribute, domain in outputs.domains.training.items()
    }
    if state.strategy.incremental:
        return TrainedModels(runner.map(_fit_one, state, data))
    return TrainedModels(_fit(state, data))


def _fit_one(state: State, attribute: int, domain: Domain, features: FeatureMatrix) -> Model:
    return _fit(state, {attribute: (domain, features)})[attribute]


def _fit(state: State, data: dict[int, tuple[Domain, FeatureMatrix]]) -> dict[int, Model]:
    """Fit one model over these attributes, whose loss is the mean over all their cells."""
    from ihc_dagster.engine.scoring.fitting import Labelled, fit, one_thread, rounded

    decay = WEIGHT_DECAY * sum(len(domain.rows) for domain, _ in data.values())
    blocks = {}
    saved = state.counted.mark
    with one_thread():
        for attribute, (domain, features) in data.items():
            assert domain.labels is not None
            earlier = state.models.get(attribute)
            width = features.matrix.shape[1]
            weights = earlier.weights if earlier and len(earlier.weights) == width else np.ones(width)
            blocks[attribute] = Labelled(features.matrix, domain.owner, domain.labels, weights, decay)
        fit(list(blocks.values()))
        return {
            attribute: Model(
                state.versions[attribute] + 1, state.batch, saved, rounded(block.weights), block.cells
            )
            for attribute, block in blocks.items()
        }
