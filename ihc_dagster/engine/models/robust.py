"""The robust models: context weights and error rates that make the observed cells most likely."""

import numpy as np

from ihc_dagster.engine.records import Design, Domain, Model, Plan, Training, Work
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

WEIGHT_DECAY = 10.0
PRIOR_CELLS = 200
"""The plan's counted error rates weigh as much as this many training cells."""
MOST_EXCESS = 1.5
"""Training may lower a counted rate freely, but raise it only this far: variety can look like error."""


def train(state: State, work: Work, runner: Runner) -> Training:
    domains = work.domains
    jobs = {
        a: (domains.plans[a], domain, work.features.training[a]) for a, domain in domains.training.items()
    }
    return Training(runner.map(_fit, state, jobs), state.fingerprint)


def _fit(state: State, attribute: int, plan: Plan, domain: Domain, design: Design) -> Model:
    from ihc_dagster.engine.models.fitting import Channelled, fit, rounded

    assert design.log_prior is not None and design.channel is not None
    # Untrained, the model is the pooled view of the contexts, which is the first feature.
    centre = np.eye(design.matrix.shape[1])[0]
    earlier = state.models.get(attribute)
    before = earlier.plan if earlier else None
    same = before and (before.contexts, before.wordy) == (plan.contexts, plan.wordy)
    weights = earlier.weights if earlier and same else centre
    most = np.full(3, 0.3) if state.settings.known_errors is not None else MOST_EXCESS * plan.rates
    if not plan.determines.any():
        most[0] = max(most[0], 0.05)
    block = Channelled(design.matrix, design.log_prior, domain.owner, weights, centre, WEIGHT_DECAY)
    fit([block.with_channel(design.channel, plan.rates, PRIOR_CELLS, most)])
    known = dependencies(before) if before else ()
    return Model(
        state.versions[attribute] + 1,
        state.batch,
        state.evidence.mark,
        rounded(block.weights),
        block.cells,
        rounded(block.rates),
        plan,
        tuple(context for context in dependencies(plan) if context not in known),
    )


def dependencies(plan: Plan) -> tuple[tuple[int, ...], ...]:
    return tuple(context for context, sure in zip(plan.contexts, plan.determines, strict=True) if sure)
