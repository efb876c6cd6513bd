"""Each column's own model of P(value | rest of the row), which is trained again only on drift.

It is a softmax over candidates: log P(c) = log(c's share of the column) + Σ weight · log(lift by a context).
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, softmax
from ihc_dagster.engine.records import Domain, FeatureMatrix, Model, StageOutputs, Structure, TrainedModels
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.search import NOISE
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

WEIGHT_DECAY = 10.0


def train(state: State, work: StageOutputs, runner: Runner) -> TrainedModels:
    jobs = {a: (domain, work.features.training[a]) for a, domain in work.domains.training.items()}
    return TrainedModels(runner.map(_fit, state, jobs))


def _untrained(structure: Structure) -> Floats:
    return np.full(len(structure.features), 1 / max(len(structure.features), 1))


def _weights(model: Model | None, structure: Structure) -> Floats:
    """Return the model's weights, unless other contexts have been chosen since it was trained."""
    return model.weights if model and model.features == structure.features else _untrained(structure)


def log_chances(attribute: Attribute, domain: Domain, design: FeatureMatrix) -> Floats:
    """Return the log of each candidate's chance, by the rest of its row alone."""
    assert design.log_prior is not None
    weights = _weights(attribute.state.models.get(attribute.place), attribute.structure)
    scores = design.log_prior + np.einsum("cf,f->c", design.matrix, weights)
    return np.asarray(np.log(softmax(scores, domain.owner, domain.starts) + 1e-9))


def _fit(state: State, attribute: int, domain: Domain, design: FeatureMatrix) -> Model:
    from ihc_dagster.engine.scoring.fitting import Unlabelled, fit, one_thread, rounded

    assert design.log_prior is not None
    structure = state.structures[attribute]
    # A cell shows its true value, or now and then any value of the column.
    likelihood = NOISE * np.exp(design.log_prior[domain.starts])[domain.owner]
    likelihood[domain.starts] = 1
    first, centre = _weights(state.models.get(attribute), structure), _untrained(structure)
    with one_thread():
        block = Unlabelled(design.matrix, design.log_prior, domain.owner, first, centre, WEIGHT_DECAY)
        fit([block.observing(likelihood)])
        fitted = rounded(block.weights)
    version, saved = state.versions[attribute] + 1, state.counted.mark
    return Model(version, state.batch, saved, fitted, block.cells, structure.features)
