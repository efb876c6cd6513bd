"""The robust models: the weights of the contexts that make the observed cells most likely."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.records import Design, Domain, Model, Structure, Training, Work
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

WEIGHT_DECAY = 40.0


def train(state: State, work: Work, runner: Runner) -> Training:
    jobs = {a: (domain, work.features.training[a]) for a, domain in work.domains.training.items()}
    return Training(runner.map(_fit, state, jobs))


def _untrained(structure: Structure) -> Floats:
    """All on the first feature, which is the pooled view of the contexts."""
    return np.asarray(np.eye(1 + len(structure.features))[0])


def weights(state: State, attribute: int) -> Floats:
    """The model's, unless other contexts have been chosen since it was trained."""
    model, structure = state.models.get(attribute), state.structures[attribute]
    return model.weights if model and model.features == structure.features else _untrained(structure)


def _fit(state: State, attribute: int, domain: Domain, design: Design) -> Model:
    from ihc_dagster.engine.scoring.fitting import Unlabelled, fit, one_thread, rounded

    assert design.log_prior is not None and design.likelihood is not None
    structure = state.structures[attribute]
    first, centre = weights(state, attribute), _untrained(structure)
    with one_thread():
        block = Unlabelled(design.matrix, design.log_prior, domain.owner, first, centre, WEIGHT_DECAY)
        fit([block.observing(design.likelihood)])
        fitted = rounded(block.weights)
    version, saved = state.versions[attribute] + 1, state.evidence.mark
    return Model(version, state.batch, saved, fitted, block.cells, structure.features)
