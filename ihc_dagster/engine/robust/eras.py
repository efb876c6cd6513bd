"""Changes in the world: a shop has moved, and its old rows outnumber the new."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Mask
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.evidence import Evidence
from ihc_dagster.engine.state import State


def eras(state: State, attribute: int, structure: Structure, evidence: Evidence, outvoted: Mask) -> Mask:
    """The cells that stand in an unbroken run of their value, too long for chance, in a rival's group."""
    rows, count = evidence.domain.rows, evidence.support[evidence.domain.starts] + 1
    found, counts = np.zeros(len(rows), bool), state.counts(attribute, structure.contexts)
    most = priors.ERA if structure.rates.sum() < priors.DIRTY else priors.ERA_IF_DIRTY
    asked = structure.determines & outvoted & evidence.at_home & (count >= priors.ERA_ROWS)
    for place in np.flatnonzero(asked.any(axis=0)).tolist():
        cells = np.flatnonzero(asked[:, place])
        rivals, led = counts.leaders(evidence.groups[cells, place])
        timeline, ours = state.timeline(structure.contexts[place]), count[cells, place]
        run, ends = timeline.runs(rows[cells], state.observed.cells, attribute, rivals)
        steps = np.arange(run.max())[:, None]
        odds = np.where(steps < run, np.maximum(ours - steps, 1) / np.maximum(ours + led - steps, 1), 1)
        chance = odds.prod(axis=0) * np.where(ends > 0, 2, ours + led)
        long = run >= np.where(ends > 0, priors.ERA_ROWS, priors.PAST_ERA_ROWS)
        # Blanks between two stretches of one value are an outage.
        outage = (state.observed.cells[rows[cells], attribute] == MISSING) & (ends == 0)
        found[cells] |= long & (chance < most) & ~outage
    return found
