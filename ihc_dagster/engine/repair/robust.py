"""The robust repair: a joint decision for each row, which abstains when unsure and breaks no rule."""

from collections.abc import Sequence

import numpy as np

from ihc_dagster.engine.arrays import MISSING, UNKNOWN, Floats, Ints, softmax
from ihc_dagster.engine.domains.robust import candidates
from ihc_dagster.engine.features.robust import condemned, for_repair
from ihc_dagster.engine.records import Design, Domain, Lesson, Plan, Repairs, Work
from ihc_dagster.engine.repair.guard import refuse_violations
from ihc_dagster.engine.repair.verdicts import Verdicts, conclude
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import KNOWN_ERROR, State
from ihc_dagster.engine.statistics.counts import Context

MIN_CONFIDENCE = 0.9
"""What a repair needs by default, where the cell may be right as it is."""
MAJORITY = 0.5
"""The same where the cell breaks a given dependency and is wrong with that confidence."""
BEST_GUESS = 0.25
"""The same where the cell is certainly wrong. A missing required cell takes any guess."""
ROUNDS = 3
CERTAIN = 100.0
"""Log odds from here on mean that the cell cannot be right."""


def repair(state: State, work: Work, runner: Runner) -> Repairs:
    domains, rows = work.domains, work.detections.rows
    verdicts = runner.map(_judge, state, {a: (d, work.features.repair[a]) for a, d in domains.repair.items()})
    _settle_rows(state, work, runner, verdicts)
    refuse_violations(state, rows, verdicts)
    contexts: dict[int, Sequence[Context]] = {a: domains.plans[a].contexts for a in verdicts}
    return conclude(state, rows, verdicts, contexts, work.detections.flags + domains.flags, domains.lessons)


def _judge(state: State, attribute: int, domain: Domain, design: Design) -> Verdicts:
    model = state.models[attribute]
    assert model.plan is not None and model.rates is not None
    assert design.channel is not None and design.log_prior is not None
    assert design.wrong is not None and design.backed is not None and design.ruled is not None
    likelihood = np.einsum(
        "ck,k->c", design.channel, np.append(max(1 - model.rates.sum(), 0.05), model.rates)
    )
    scores = design.log_prior + np.einsum("cf,f->c", design.matrix, model.weights)
    scores = np.where(likelihood > 0, scores + np.log(likelihood + 1e-320), -1e9)
    verdicts = Verdicts.of(domain, design, softmax(scores, domain.owner, domain.starts))

    # The model takes its witnesses to be right, but one or two of them may all be wrong.
    witnesses = state.frequencies(attribute)[verdicts.best]
    agreeing = verdicts.counts[:, model.plan.determines, 0].max(axis=1, initial=0)
    verdicts.confidence *= 1 - 0.1 / (1 + np.where(agreeing > 0, agreeing, witnesses + 1)) ** 2

    missing = domain.candidates[domain.starts] == MISSING
    required = missing & ~state.marked(domain.rows, attribute, KNOWN_ERROR)
    surely_off = design.ruled & (verdicts.odds > np.log(MIN_CONFIDENCE / (1 - MIN_CONFIDENCE)))
    verdicts.floor = np.select(
        [design.wrong & required, design.wrong, surely_off], [1e-9, BEST_GUESS, MAJORITY], MIN_CONFIDENCE
    )
    if state.settings.min_confidence is not None:
        verdicts.floor[:] = max(state.settings.min_confidence, 1e-9)
    backed = np.add.reduceat(
        design.backed & (domain.candidates == verdicts.best[domain.owner]), domain.starts
    )
    verdicts.applied = (verdicts.confidence >= verdicts.floor) & (design.wrong | (backed > 0))
    return verdicts


def _judge_again(
    state: State, attribute: int, plan: Plan, lessons: list[Lesson], rows: Ints, values: Ints, wrong: Ints
) -> Verdicts:
    domain = candidates(state, attribute, plan, lessons, rows, values)
    return _judge(state, attribute, domain, for_repair(state, attribute, plan, lessons, domain, wrong))


def _settle_rows(state: State, work: Work, runner: Runner, verdicts: dict[int, Verdicts]) -> None:
    """One wrong cell makes its whole row look odd. So settle the cell likeliest to be wrong, then judge
    the row's other cells again. A cell that thereby turns innocent was a rival explanation, and takes
    its share of the confidence."""
    rows, domains = work.detections.rows, work.domains
    values = state.evidence.cells[rows]
    places = {a: np.searchsorted(rows, found.rows) for a, found in verdicts.items()}

    def spread_out(name: str) -> Floats:
        matrix = np.full(values.shape, -np.inf)
        for attribute, found in verdicts.items():
            matrix[places[attribute], attribute] = getattr(found, name)
        return matrix

    odds = spread_out("odds")
    unsettled = np.isfinite(odds)
    for _ in range(ROUNDS):
        # Among cells that are certainly wrong, the one with the surest repair goes first.
        urgency = np.where(
            unsettled,
            np.minimum(odds, CERTAIN) + (odds >= CERTAIN) * spread_out("confidence").clip(0),
            -np.inf,
        )
        first = urgency.argmax(axis=1)
        active = (urgency.max(axis=1) > 0) & (unsettled.sum(axis=1) > 1)
        if not active.any():
            return
        unsettled[~active] = False
        unsettled[active, first[active]] = False
        leads = {a: active[places[a]] & (first[places[a]] == a) for a in verdicts}
        for attribute, found in verdicts.items():
            lead = leads[attribute]
            values[places[attribute][lead], attribute] = np.where(found.applied, found.best, UNKNOWN)[lead]

        jobs = {}
        for attribute in verdicts:
            again = unsettled[:, attribute] & ((odds[:, attribute] > -3) | (values[:, attribute] == MISSING))
            if again.any():
                cells = rows[again], values[again], condemned(work, attribute)
                jobs[attribute] = domains.plans[attribute], domains.lessons, *cells
        for attribute, newer in runner.map(_judge_again, state, jobs).items():
            verdicts[attribute].overwrite(newer)

        before, odds = odds, spread_out("odds")
        acquitted = unsettled & (odds < 0)
        lead_odds = before[np.arange(len(rows)), first, None]
        rivals = np.exp(np.subtract(before, lead_odds, out=np.full(odds.shape, -np.inf), where=acquitted))
        for attribute, found in verdicts.items():
            share = 1 / (1 + rivals[places[attribute]].sum(axis=1) * leads[attribute])
            found.confidence *= share
            found.chances *= share[:, None]
            found.applied &= found.confidence >= found.floor
        unsettled &= (odds > -3) | (values == MISSING)
