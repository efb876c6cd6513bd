"""The robust model's features: P(candidate | each context), and P(observed | candidate)."""

import math
from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Floats, Ints, Mask, row_maxima
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.records import Design, Domain, Features, Stakes, Work
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.errors import COPIED, REPLACED
from ihc_dagster.engine.robust.evidence import Evidence, trust
from ihc_dagster.engine.robust.exceptions import exceptional
from ihc_dagster.engine.robust.rules import under_rules
from ihc_dagster.engine.robust.votes import count_votes, judge_own
from ihc_dagster.engine.robust.words import WordCounts
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import KNOWN_ERROR, State


def featurize(state: State, work: Work, runner: Runner) -> Features:
    domains = work.domains
    to_repair = {a: (domain, condemned(work, a)) for a, domain in domains.repair.items()}
    return Features(
        runner.map(for_repair, state, to_repair, domains.most_to_repair),
        runner.map(_for_training, state, {a: (domain,) for a, domain in domains.training.items()}),
    )


def condemned(work: Work, attribute: int) -> Ints:
    """The rows in which a detector is certain that the attribute is wrong."""
    flags = work.detections.flags
    return np.concatenate([NO_ROWS, *(f.rows for f in flags if f.certain and f.column == attribute)])


@kernel
def _log_lifts(
    bounds: Ints,
    votes: Floats,
    prior: Floats,
    seen: Mask,
    trusted: Floats,
    variety: Floats,
    misleading: Floats,
) -> Floats:
    """[candidates, 1 + contexts]. `seen` and `misleading` are [cells, contexts]."""
    matrix = np.zeros((len(votes), 1 + votes.shape[1]))
    for cell in range(len(seen)):
        start, stop, weight = bounds[cell], bounds[cell + 1], 1e-9
        for group in range(seen.shape[1]):
            if seen[cell, group]:
                total = votes[start:stop, group].sum() + 1e-300
                heard = trusted[group] * max(1 - variety[group] / total, 1e-4)
                weight += heard
                for at in range(start, stop):
                    lift = votes[at, group] / total / prior[at] + 1e-30
                    matrix[at, 0] += lift * heard
                    matrix[at, 1 + group] = math.log(lift + misleading[cell, group] * (1 - lift))
        for at in range(start, stop):
            matrix[at, 0] = math.log((matrix[at, 0] + 1e-9) / weight)
    return matrix


def _design(state: State, attribute: int, evidence: Evidence, votes: Floats, apart: Mask) -> Design:
    """The log lifts of the pooled contexts and of each. A context may be wrong itself, which its lift allows
    for, except in the cells for which that is weighed `apart`."""
    structure, domain, owner = state.structures[attribute], evidence.domain, evidence.domain.owner
    seen, trusted = (
        (evidence.groups >= 0) & (evidence.totals > 0),
        trust(structure.variety, structure.strays, structure.ruled),
    )
    misleading = (structure.errors[:, REPLACED] - structure.rates[REPLACED]).clip(0, 0.9) * ~apart[:, None]
    matrix = _log_lifts(domain.bounds, votes, evidence.prior, seen, trusted, structure.variety, misleading)
    if words := [WordCounts(state, attribute, c).log_lift(domain, evidence.prior) for c in structure.wordy]:
        matrix = np.column_stack((matrix, *words))

    likelihood = evidence.channel @ structure.rates
    likelihood[domain.starts] = max(1 - structure.rates.sum(), 0.05)
    if state.settings.known_errors is not None:
        wrong = state.marked(domain.rows, attribute, KNOWN_ERROR)
        likelihood *= wrong[owner]
        likelihood[domain.starts] = ~wrong
    return Design(matrix, evidence.support, evidence.totals, np.log(evidence.prior), likelihood)


def _for_training(state: State, attribute: int, domain: Domain) -> Design:
    evidence = Evidence.of(state, attribute, state.structures[attribute], domain)
    votes = count_votes(state.structures[attribute], evidence)
    return _design(state, attribute, evidence, votes, np.zeros(len(domain.rows), bool))


def for_repair(state: State, attribute: int, domain: Domain, condemned_rows: Ints) -> Design:
    structure, filled = state.structures[attribute], domain.candidates > MISSING
    evidence = Evidence.of(state, attribute, structure, domain)
    votes = judge_own(state, attribute, structure, evidence)
    design = _design(state, attribute, evidence, votes.weights, np.asarray(votes.rivals.any(axis=1)))
    assert design.likelihood is not None
    design.likelihood[domain.starts] *= priors.RULE_EXCEPTION**votes.dissents * _newcomer(
        state, attribute, domain
    )

    witnesses = row_maxima(evidence.support)
    slipped = np.maximum(
        evidence.doubt, (evidence.rows == 1) * structure.rates[COPIED].sum()
    ) ** witnesses.clip(1)
    mistaken = priors.WITNESS / (1.0 + np.where(witnesses, witnesses, evidence.rows + 1)) ** 2
    stakes = Stakes(
        wrong=np.isin(domain.rows, condemned_rows),
        ruled=votes.dissents,
        informed=((evidence.channel @ COPIED > 0) & filled) | (witnesses > 0),
        least=votes.right,
        unsound=np.maximum(slipped, mistaken) * filled,
        excused=exceptional(state, attribute, domain.rows, votes.outvoted),
        rivals=votes.rivals,
    )
    return under_rules(state, attribute, domain, replace(design, stakes=stakes))


def _newcomer(state: State, attribute: int, domain: Domain) -> Floats:
    """How much likelier the rest of the row is if a lone value is a new real one. That comes with a new value
    in a column that determines it, as Niger comes with Niamey, and Nigeria seldom does."""
    own, odds = domain.candidates[domain.starts], np.ones(len(domain.rows))
    lone = (state.frequencies(attribute)[own] == 1) & (own != MISSING)
    dependencies = state.structures[attribute].dependencies if lone.any() else []
    for column in (context[0] for context in dependencies if len(context) == 1):
        counts, codes = state.frequencies(column), domain.values[:, column]
        if (new := lone & (codes > MISSING) & (counts[codes] == 1)).any():
            odds[new] = np.maximum(odds[new], counts.sum() / np.count_nonzero(counts == 1))
    return odds
