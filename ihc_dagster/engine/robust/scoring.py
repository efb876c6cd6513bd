"""One attribute's posterior: context model times error channel."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, softmax
from ihc_dagster.engine.records import Design, Domain, Guards, Lesson, Plan
from ihc_dagster.engine.robust.domains import candidates
from ihc_dagster.engine.robust.evidence import MISTYPED
from ihc_dagster.engine.robust.features import JUNK, for_repair
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import KNOWN_ERROR, State

MIN_CONFIDENCE = 0.9
"""What a repair needs by default, where the cell may be right as it is."""
MAJORITY = 0.5
"""The same where the cell breaks a given dependency, and is wrong with that confidence."""
BEST_GUESS = 0.25
"""The same where the cell is certainly wrong. A missing required cell takes any guess."""
ANY = 1e-9


def score(
    state: State, attribute: int, plan: Plan, lessons: list[Lesson], domain: Domain, design: Design
) -> Verdicts:
    model = state.models[attribute].under(plan)
    assert model.rate_factors is not None and design.channel is not None and design.log_prior is not None
    assert design.guards is not None
    guards, rates = design.guards, model.rate_factors * plan.rates
    if not plan.determines.any():  # Replacements cannot be counted here, but they come along with typos.
        rates[1] = max(rates[1], plan.signs.mistyped / 2)
    likelihood = np.einsum("ck,k->c", design.channel, np.append(max(1 - rates.sum(), 0.05), rates))
    scores = design.log_prior + np.einsum("cf,f->c", design.matrix, model.weights)
    scores[domain.starts] += np.log(_strangeness(state, attribute, plan, domain)) * ~guards.ruled
    scores = np.where(likelihood > 0, scores + np.log(likelihood + 1e-320), -1e9)
    verdicts = Verdicts.of(domain, design, softmax(scores, domain.owner, domain.starts))
    verdicts.rivals = guards.rivals.copy()

    # The model takes its witnesses to be right, but one or two of them may all be wrong.
    agreeing = verdicts.counts[:, plan.determines, 0].max(axis=1, initial=0)
    witnesses = np.where(agreeing > 0, agreeing, state.frequencies(attribute)[verdicts.best] + 1)
    verdicts.confidence *= 1 - 0.1 / (1.0 + witnesses) ** 2

    best = domain.candidates == verdicts.best[domain.owner]
    near = domain.by_cell(best & (design.channel[:, MISTYPED] > 0)) > 0
    verdicts.floor = _floor(state, attribute, verdicts, guards, near)
    verdicts.applied = guards.wrong | (domain.by_cell(guards.backed & best) > 0)
    # Erasing a value is left to people, unless they have said that it is wrong.
    verdicts.applied &= (verdicts.best != MISSING) | state.marked(domain.rows, attribute, KNOWN_ERROR)

    # Two innocent explanations: a dependency that is loose, and a newcomer that shares a known context.
    blank, frequencies = verdicts.own == MISSING, state.frequencies(attribute)
    digits_only = state.vocabularies[attribute].differ_in_digits(verdicts.own, verdicts.best)
    lookalike = np.where(digits_only, 1, 0.1 + plan.lookalikes)
    as_error = np.where(near, rates[0] / lookalike, rates[1] * JUNK)
    newcomer = 2 / frequencies.sum() / (np.count_nonzero(frequencies) + 2) / as_error
    innocent = plan.natural / plan.rates[1] + newcomer * (frequencies[verdicts.own] == 1) * ~guards.ruled
    verdicts.confidence *= np.where(blank, 1 - plan.natural, 1)
    innocent = np.where(blank | guards.misspelled, 0, innocent) + (digits_only & plan.open_ended)
    verdicts.share_blame(np.where(guards.wrong, 0, innocent))
    return verdicts


def _strangeness(state: State, attribute: int, plan: Plan, domain: Domain) -> Floats:
    """How much likelier the rest of the row is if a lone value is a new real one. That must come with a new
    value in each column that determines it, as Niger comes with Niamey, and Nigeria seldom does."""
    odds, own = np.ones(len(domain.rows)), domain.candidates[domain.starts]
    lone = (state.frequencies(attribute)[own] == 1) & (own != MISSING)
    for column in (context[0] for context in plan.dependencies if len(context) == 1):
        counts, codes = state.frequencies(column), domain.values[:, column]
        new = lone & (codes > MISSING) & (counts[codes] == 1)
        if new.any():
            odds[new] *= counts.sum() / np.count_nonzero(counts == 1)
    return odds


def _floor(state: State, attribute: int, verdicts: Verdicts, guards: Guards, near: Mask) -> Floats:
    """The confidence that each cell's repair needs."""
    if state.settings.min_confidence is not None:
        return np.full(len(near), max(state.settings.min_confidence, ANY))
    known = state.marked(verdicts.rows, attribute, KNOWN_ERROR)
    required = guards.wrong & ~known & (verdicts.own == MISSING)
    # A guess from the column's commonest values alone is no better than the invalid value it would replace.
    informed = known | near | verdicts.counts[:, :, 0].any(axis=1) | guards.rivals.any(axis=1)
    surely_off = guards.ruled & (verdicts.odds > np.log(MIN_CONFIDENCE / (1 - MIN_CONFIDENCE)))
    return np.select(
        [required, guards.wrong & informed, surely_off], [ANY, BEST_GUESS, MAJORITY], MIN_CONFIDENCE
    )


def score_as_if(
    state: State, attribute: int, plan: Plan, lessons: list[Lesson], rows: Ints, values: Ints, condemned: Ints
) -> Verdicts:
    """Score the attribute's cells as if their rows held `values`."""
    domain = candidates(state, attribute, plan, lessons, rows, values)
    design = for_repair(state, attribute, plan, lessons, domain, condemned)
    return score(state, attribute, plan, lessons, domain, design)
