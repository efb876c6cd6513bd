"""Changes in the world, which are no errors: a shop has moved, or Kiev has become Kyiv."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.robust.attribute import Attribute

RUN_CHANCE, RUN_CHANCE_IF_DIRTY = 0.02, 0.001
"""A run of one value that chance gives less often than this is a change in the world."""
RUN_AT_AN_END, RUN_WITHIN = 3, 10
"""The shortest such run at either end of a group, and within it."""


def in_a_run(attribute: Attribute, rows: Ints) -> Mask:
    """Tell which cells stand in an unbroken run of their value, too long for chance, in a rival's group."""
    state, structure, counts = attribute.state, attribute.structure, attribute.counts
    values = state.counted.cells[rows]
    own, groups = values[:, attribute.place], counts.groups(values)
    fellows, (rivals, led) = counts.of(groups, own), counts.leaders(groups)
    asked = structure.determines & (rivals > MISSING) & (rivals != own[:, None]) & (fellows >= RUN_AT_AN_END)
    found, most = np.zeros(len(rows), bool), RUN_CHANCE_IF_DIRTY if structure.is_dirty else RUN_CHANCE
    for place in np.flatnonzero(asked.any(axis=0)).tolist():
        cells = np.flatnonzero(asked[:, place])
        ours, both = fellows[cells, place], fellows[cells, place] + led[cells, place]
        timeline = state.timeline(structure.contexts[place])
        run, ends = timeline.runs(rows[cells], state.canonical.cells, attribute.place, rivals[cells, place])
        steps = np.arange(run.max())[:, None]
        step_chances = np.where(steps < run, np.maximum(ours - steps, 1) / np.maximum(both - steps, 1), 1)
        chance = step_chances.prod(axis=0) * np.where(ends > 0, 2, both)
        long = run >= np.where(ends > 0, RUN_AT_AN_END, RUN_WITHIN)
        outage = (own[cells] == MISSING) & (ends == 0)  # Blanks between two stretches of one value.
        found[cells] |= long & (chance < most) & ~outage
    return found
