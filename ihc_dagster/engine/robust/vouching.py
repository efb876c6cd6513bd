"""How far other rows with the same value vouch for a cell.

They may all be wrong: a typo that occurs ten times is still a typo. Or they may be right against a
majority: a shop has moved, and the old rows outnumber the new.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.records import Domain, Plan
from ihc_dagster.engine.robust.errors.chance import by_chance, repeated
from ihc_dagster.engine.robust.sources import DIRTY
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Counts

SHORTEST_ERA, SHORTEST_PAST_ERA = 3, 10
"""Rows in a run at either end of a group, and in one that the rival has closed again."""
ERA_CHANCE, ERA_CHANCE_IF_DIRTY = 0.02, 0.001
DECISION_WEIGHT = 20
SETTLED_SHARE = 0.75
"""One person's decision does not overturn a group in which this share agrees on another value."""


def real_in_group(plan: Plan, count: Floats, prior: Floats, mistakes: Floats, typos: Floats) -> Floats:
    """[cells, contexts]: P(the value really belongs to the group), seen there `count` times where
    `mistakes` are expected, `typos` among them. Real values have Ewens' distribution."""
    real = plan.variety * prior[:, None] / count
    chance = real / (real + by_chance(count, mistakes) + repeated(count, typos) + 1e-300)
    return np.where(count < mistakes, 0.0, chance)


def eras(
    state: State, attribute: int, plan: Plan, rows: Ints, asked: Mask, own: Ints, rivals: Ints, led: Floats
) -> Mask:
    """The cells that stand in an unbroken run of their value, too long for chance, within a group in
    which a rival leads. All but `rows` are [cells, contexts]."""
    found = np.zeros(len(rows), bool)
    most = ERA_CHANCE if plan.rates.sum() < DIRTY else ERA_CHANCE_IF_DIRTY
    asked = asked & (own >= SHORTEST_ERA)
    for place in np.flatnonzero(asked.any(axis=0)).tolist():
        cells = np.flatnonzero(asked[:, place])
        timeline = state.timeline(plan.contexts[place])
        run, ends = timeline.runs(rows[cells], state.observed.cells, attribute, rivals[cells, place])
        ours, both = own[cells, place, None], (own + led)[cells, place, None]
        steps = np.arange(run.max())
        odds = np.where(steps < run[:, None], np.maximum(ours - steps, 1) / np.maximum(both - steps, 1), 1)
        chance = odds.prod(axis=1) * np.where(ends > 0, 2, both.ravel())
        long = run >= np.where(ends > 0, SHORTEST_ERA, SHORTEST_PAST_ERA)
        # Blanks between two stretches of one value are an outage.
        outage = (state.observed.cells[rows[cells], attribute] == MISSING) & (ends == 0)
        found[cells] |= long & (chance < most) & ~outage
    return found


def decided_votes(state: State, attribute: int, plan: Plan, domain: Domain, support: Ints) -> Floats:
    """[candidates, contexts]: the extra votes of cells that people decided in the same groups."""
    rows, decided = state.decided_rows(attribute), Counts(attribute, plan.contexts)
    decided.update(rows, state.evidence.cells[rows], 1)
    votes = decided.of(decided.groups(domain.values), domain.candidates, domain.owner) * plan.determines
    filled = support * (domain.candidates > MISSING)[:, None]
    filled[domain.starts] += (domain.candidates[domain.starts] > MISSING)[:, None]
    settled = np.maximum.reduceat(filled, domain.starts) > SETTLED_SHARE * domain.by_cell(filled)
    against = settled[domain.owner] & (2 * filled < domain.by_cell(filled)[domain.owner])
    against[domain.starts] = False
    return np.asarray(np.where(against, 0.0, votes) * DECISION_WEIGHT)
