"""The paper's repair: a flagged cell takes its most probable candidate."""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, softmax
from ihc_dagster.engine.records import Domain, FeatureMatrix, Repairs, StageOutputs
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.kinds import withhold
from ihc_dagster.engine.scoring.updater import conclude
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import State


def repair(state: State, work: StageOutputs, runner: Runner) -> Repairs:
    jobs = {a: (d, work.features.repair[a]) for a, d in work.domains.repair.items() if a in state.models}
    verdicts = runner.map(_judge, state, jobs)
    withhold(state, verdicts, work.detections.flags)
    contexts = {a: [(partner,) for partner in work.stats.partners[a]] for a in verdicts}
    return conclude(state, work.detections.rows, verdicts, dict(contexts), work.detections.flags)


def _judge(state: State, attribute: int, domain: Domain, design: FeatureMatrix) -> Verdicts:
    scores = np.einsum("cf,f->c", design.matrix, state.models[attribute].weights)
    scores[domain.candidates == MISSING] = -1e9
    posterior = softmax(scores, domain.owner, domain.starts)
    # The features count the cell's own row; an explanation speaks of the other rows.
    support = design.support.copy()
    support[domain.starts] -= design.totals > 0
    others = replace(design, support=support, totals=np.maximum(design.totals - 1, 0))
    verdicts = Verdicts.of(domain, others, posterior)
    wins = verdicts.confidence > posterior[domain.starts]
    verdicts.applied = wins & (verdicts.confidence >= (state.settings.min_confidence or 0))
    # A loser is no suggestion: the paper's probabilities are too flat to rank doubts by.
    verdicts.confidence[~wins] = 0
    return verdicts
