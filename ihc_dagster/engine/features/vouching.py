"""How far other rows with the same value vouch for a cell.

They may all be wrong: a typo that occurs ten times is still a typo. Or they may be right against a
majority: a shop has moved, and the old rows outnumber the new.
"""

import numpy as np

from ihc_dagster.engine.arrays import Floats, Ints, Mask
from ihc_dagster.engine.records import Plan
from ihc_dagster.engine.spelling.lexicon import poisson
from ihc_dagster.engine.state import State

SHORTEST_ERA = 3
ERA_CHANCE = 0.02


def real_in_group(plan: Plan, count: Ints, prior: Floats, mistakes: Floats) -> Floats:
    """[cells, contexts]: P(the value really belongs to the group), seen there `count` times where
    `mistakes` are expected. Real values have Ewens' distribution, mistakes Poisson's."""
    real = plan.variety * prior[:, None] / count
    chance = real / (real + poisson(count, mistakes) + 1e-300)
    return np.where(count < mistakes, 0.0, chance)


def eras(
    state: State, attribute: int, plan: Plan, rows: Ints, asked: Mask, own: Ints, rivals: Ints, led: Floats
) -> Mask:
    """The cells that stand in an unbroken run of their value, too long for chance, within a group in
    which a rival leads. All but `rows` are [cells, contexts]."""
    found = np.zeros(len(rows), bool)
    asked = asked & (own >= SHORTEST_ERA)
    for place in np.flatnonzero(asked.any(axis=0)).tolist():
        cells = np.flatnonzero(asked[:, place])
        timeline = state.timeline(plan.contexts[place])
        run, ends = timeline.runs(rows[cells], state.observed.cells, attribute, rivals[cells, place])
        ours, both = own[cells, place, None], (own + led)[cells, place, None]
        steps = np.arange(run.max())
        odds = np.where(steps < run[:, None], np.maximum(ours - steps, 1) / np.maximum(both - steps, 1), 1)
        chance = odds.prod(axis=1) * np.where(ends > 0, 2, both.ravel())
        found[cells] |= (run >= SHORTEST_ERA) & (chance < ERA_CHANCE)
    return found
