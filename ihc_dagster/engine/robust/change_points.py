"""Changes in the world, which are no errors: a shop has moved, and its rows have a new address since."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.robust.attribute import Attribute

RUN_CHANCE = 0.02
"""A run of one value that chance gives less often than this is a change in the world."""
RUN_CHANCE_IF_DIRTY = 0.001
RUN_AT_AN_END = 3
"""The fewest rows of such a run at the start or the end of a group."""
RUN_WITHIN = 10
"""The fewest rows of such a run in the middle of a group."""


def in_a_run(attribute: Attribute, rows: Ints) -> Mask:
    """Tell which cells lie in an unbroken run of their value, too long for chance, where another leads."""
    state = attribute.state
    structure = attribute.structure
    values = state.counted.cells[rows]
    codes = values[:, attribute.column]
    groups = attribute.counts.groups(values)
    support = attribute.counts.of(groups, codes)
    leaders, leader_support = attribute.counts.leaders(groups)
    has_rival = (leaders > MISSING) & (leaders != codes[:, None])
    eligible = structure.determines & has_rival & (support >= RUN_AT_AN_END)  # [cells, contexts]
    chance_limit = RUN_CHANCE_IF_DIRTY if structure.is_dirty else RUN_CHANCE

    in_run = np.zeros(len(rows), bool)
    for context in np.flatnonzero(eligible.any(axis=0)).tolist():
        cells = np.flatnonzero(eligible[:, context])
        index = state.group_index(structure.contexts[context])
        lengths, ends = index.runs(
            rows[cells], state.canonical.cells, attribute.column, leaders[cells, context]
        )
        at_an_end = ends > 0
        chance = _run_chance(lengths, at_an_end, support[cells, context], leader_support[cells, context])
        long_enough = lengths >= np.where(at_an_end, RUN_AT_AN_END, RUN_WITHIN)
        outage = (codes[cells] == MISSING) & ~at_an_end  # Blanks between two stretches of one value.
        in_run[cells] |= long_enough & (chance < chance_limit) & ~outage
    return in_run


def _run_chance(lengths: Ints, at_an_end: Mask, support: Ints, leader_support: Floats) -> Floats:
    """Return the chance of such a run if the rows of the value and of the leader came in random order."""
    both = support + leader_support
    steps = np.arange(lengths.max())[:, None]
    draw_chances = np.maximum(support - steps, 1) / np.maximum(both - steps, 1)  # Without replacement.
    possible_starts = np.where(at_an_end, 2, both)
    return np.asarray(np.where(steps < lengths, draw_chances, 1).prod(axis=0) * possible_starts)
