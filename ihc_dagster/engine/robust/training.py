"""The robust models: context weights and error rates that make the observed cells most likely."""

import numpy as np

from ihc_dagster.engine.records import Design, Domain, Model, Plan, Training, Work
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

WEIGHT_DECAY = 10.0
PRIOR_CELLS = 200
"""The plan's counted error rates weigh as much as this many training cells."""
LEAST_FACTOR, MOST_FACTOR = 0.5, 1.5
"""How far training may move a counted rate. The likelihood alone cannot tell variety from error."""


def train(state: State, work: Work, runner: Runner) -> Training:
    domains = work.domains
    jobs = {
        a: (domains.plans[a], domain, work.features.training[a]) for a, domain in domains.training.items()
    }
    return Training(runner.map(_fit, state, jobs))


def _fit(state: State, attribute: int, plan: Plan, domain: Domain, design: Design) -> Model:
    from ihc_dagster.engine.scoring.fitting import Channelled, fit, rounded

    assert design.log_prior is not None and design.channel is not None
    earlier, centre = state.models.get(attribute), plan.untrained_weights
    weights = earlier.under(plan).weights if earlier else centre
    most = np.full(3, 0.3) if state.settings.known_errors is not None else MOST_FACTOR * plan.rates
    if not plan.determines.any():
        most[0] = max(most[0], 4 * plan.rates[0])
    block = Channelled(design.matrix, design.log_prior, domain.owner, weights, centre, WEIGHT_DECAY)
    fit([block.with_channel(design.channel, plan.rates, PRIOR_CELLS, most)])
    factors = np.maximum(rounded(block.rates) / plan.rates, LEAST_FACTOR)
    version, saved = state.versions[attribute] + 1, state.evidence.mark
    return Model(version, state.batch, saved, rounded(block.weights), block.cells, factors, plan)
