"""The models stage of the robust method: each column's model of P(value | rest of the row).

It is a softmax over candidates: log P(c) = log(c's share of the column) + Σ weight · log(lift by a context).
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, softmax
from ihc_dagster.engine.records import Domain, FeatureMatrix, Model, StageOutputs, Structure, TrainedModels
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.context_search import NOISE
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

WEIGHT_DECAY = 10.0


def train(state: State, outputs: StageOutputs, runner: Runner) -> TrainedModels:
    """Train the models of the columns that have a training domain, which are those that have drifted."""
    jobs = {
        column: (domain, outputs.features.training[column])
        for column, domain in outputs.domains.training.items()
    }
    return TrainedModels(runner.map(_fit, state, jobs))


def _untrained(structure: Structure) -> Floats:
    """Return equal weights that sum to 1."""
    return np.full(len(structure.features), 1 / max(len(structure.features), 1))


def _weights(model: Model | None, structure: Structure) -> Floats:
    """Return the model's weights, unless other contexts have been chosen since it was trained."""
    return model.weights if model and model.features == structure.features else _untrained(structure)


def log_chances(attribute: Attribute, domain: Domain, features: FeatureMatrix) -> Floats:
    """Return the log of each candidate's chance, by the rest of its row alone."""
    assert features.log_prior is not None
    weights = _weights(attribute.state.models.get(attribute.column), attribute.structure)
    scores = features.log_prior + np.einsum("cf,f->c", features.matrix, weights)
    return np.asarray(np.log(softmax(scores, domain.owner, domain.starts) + 1e-9))


def _fit(state: State, column: int, domain: Domain, features: FeatureMatrix) -> Model:
    from ihc_dagster.engine.scoring.fitting import Unlabelled, fit, one_thread, rounded

    assert features.log_prior is not None
    structure = state.structures[column]
    # A cell shows its true value, or now and then any value of the column.
    likelihood = NOISE * np.exp(features.log_prior[domain.starts])[domain.owner]
    likelihood[domain.starts] = 1
    start_weights = _weights(state.models.get(column), structure)
    centre = _untrained(structure)
    with one_thread():
        block = Unlabelled(
            features.matrix, features.log_prior, domain.owner, start_weights, centre, WEIGHT_DECAY
        )
        fit([block.observing(likelihood)])
        fitted = rounded(block.weights)
    version = state.versions[column] + 1
    saved = state.counted.mark
    return Model(version, state.batch, saved, fitted, block.cells, structure.features)
