"""The paper's repair: a flagged cell takes its most probable candidate."""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, softmax
from ihc_dagster.engine.records import Domain, FeatureMatrix, Repairs, StageOutputs
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.kinds import withhold_unwanted_kinds
from ihc_dagster.engine.scoring.updater import conclude
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import State


def repair(state: State, outputs: StageOutputs, runner: Runner) -> Repairs:
    """Score the flagged cells of each attribute that has a model, and record the outcome."""
    jobs = {
        attribute: (domain, outputs.features.repair[attribute])
        for attribute, domain in outputs.domains.repair.items()
        if attribute in state.models
    }
    verdicts = runner.map(_judge, state, jobs)
    withhold_unwanted_kinds(state, verdicts, outputs.detections.flags)
    contexts = {
        attribute: [(partner,) for partner in outputs.stats.partners[attribute]] for attribute in verdicts
    }
    return conclude(state, outputs.detections.rows, verdicts, dict(contexts), outputs.detections.flags)


def _judge(state: State, attribute: int, domain: Domain, features: FeatureMatrix) -> Verdicts:
    scores = np.einsum("cf,f->c", features.matrix, state.models[attribute].weights)
    scores[domain.candidates == MISSING] = -1e9
    posterior = softmax(scores, domain.owner, domain.starts)
    # The features count the cell's own row; an explanation speaks of the other rows.
    support = features.support.copy()
    support[domain.starts] -= features.totals > 0
    others = replace(features, support=support, totals=np.maximum(features.totals - 1, 0))
    verdicts = Verdicts.from_posterior(domain, others, posterior)
    wins = verdicts.confidence > posterior[domain.starts]
    verdicts.applied = wins & (verdicts.confidence >= (state.settings.min_confidence or 0))
    # A loser is no suggestion: the paper's probabilities are too flat to rank doubts by.
    verdicts.confidence[~wins] = 0
    return verdicts
