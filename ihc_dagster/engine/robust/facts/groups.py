"""Facts about what the other rows of a cell's groups hold."""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.records import Domain, FeatureMatrix, Structure
from ihc_dagster.engine.robust.facts import profile

BELIEF = ("doubt in its cells", "a cell of it was replaced", "strength")
"""What the first look adds about a context."""
GROUP = (
    "rows",
    "blank rows",
    "rows with the leading value",
    "rows with the candidate",
    "rows with the own value",
    "share of the candidate",
    "share of the own value",
    "lift of the candidate",
    "lift of the own value",
    "is known",
    *BELIEF,
    *profile.CONTEXT,
)
"""Of one of the cell's groups, without the cell. Counts are given as log(1 + n)."""
SHOWN = ("best for the candidate", "second best for the candidate", "best for the own value", "purest")
"""The groups that the judge is shown one by one."""
OVERALL = (
    "groups with other rows",
    "groups that the candidate leads",
    "groups that the own value leads",
    "groups with the candidate",
    "groups with the own value",
    "votes for the candidate",
    "votes for the own value",
    "rows with the candidate in all groups",
    "rows with the own value in all groups",
)
NAMES = (*OVERALL, *(f"group {which}: {name}" for which in SHOWN for name in GROUP))
_OVERALL, _GROUP, _COUNTED, _BELIEF = len(OVERALL), len(GROUP), GROUP.index(BELIEF[0]), len(BELIEF)
_WIDTH = len(NAMES)


@inlined
def _highest(scores: Floats, passed: int) -> int:
    """Return the place of the highest positive score but the one passed over, or -1."""
    best = -1
    for place in range(len(scores)):
        if place != passed and scores[place] > (scores[best] if best >= 0 else 0):
            best = place
    return best


@kernel
def _describe(
    bounds: Ints,
    candidates: Ints,
    judged: Mask,
    support: Ints,
    totals: Ints,
    lifts: Floats,
    known: Mask,
    beliefs: Floats,
    contexts: Floats,
    purity: Floats,
) -> Floats:
    facts, line = np.zeros((np.count_nonzero(judged), _WIDTH), np.float32), 0
    blank, leading = np.zeros(len(purity)), np.zeros(len(purity))
    rows, votes, own_votes = np.zeros(len(purity)), np.zeros(len(purity)), np.zeros(len(purity))
    purest = _highest(purity, -1)
    for cell in range(len(totals)):
        own, other, stop = bounds[cell], bounds[cell] + 1, bounds[cell + 1]
        blank[:], leading[:] = 0, 0
        for group in range(len(purity)):
            for at in range(own, stop):
                if candidates[at] == MISSING:
                    blank[group] = support[at, group]
                elif at != other:
                    leading[group] = max(leading[group], support[at, group])
            own_votes[group] = purity[group] * support[own, group] / (totals[cell, group] + 1)

        for at in range(other, stop):
            if not judged[at]:
                continue
            overall = facts[line, :_OVERALL]
            for group in range(len(purity)):
                total, own_rows = totals[cell, group], support[own, group]
                rows[group] = total - own_rows if at == other else support[at, group]
                votes[group] = purity[group] * rows[group] / (total + 1)
                overall[0] += total > 0
                overall[1] += rows[group] >= max(leading[group], 1)
                overall[2] += own_rows >= max(leading[group], 1)
                overall[3] += rows[group] > 0
                overall[4] += own_rows > 0
                overall[5] += votes[group]
                overall[6] += own_votes[group]
                overall[7] += math.log1p(rows[group]) / len(purity)
                overall[8] += math.log1p(own_rows) / len(purity)

            best = _highest(votes, -1)
            for slot, group in enumerate((best, _highest(votes, best), _highest(own_votes, -1), purest)):
                if group < 0:
                    continue
                shown = facts[line, _OVERALL + slot * _GROUP : _OVERALL + (slot + 1) * _GROUP]
                total, own_rows = totals[cell, group], support[own, group]
                shown[:_COUNTED] = (
                    math.log1p(total),
                    math.log1p(blank[group]),
                    math.log1p(leading[group]),
                    math.log1p(rows[group]),
                    math.log1p(own_rows),
                    rows[group] / max(total, 1),
                    own_rows / max(total, 1),
                    lifts[at, group],
                    lifts[own, group],
                    1.0 * (known[cell, group]),
                )
                shown[_COUNTED : _COUNTED + _BELIEF] = beliefs[cell, group]
                shown[_COUNTED + _BELIEF :] = contexts[group]
            line += 1
    return facts


def describe(
    structure: Structure, domain: Domain, design: FeatureMatrix, judged: Mask, beliefs: Floats
) -> Floats:
    """Return [judged candidates, NAMES]. `beliefs` is [cells, contexts, BELIEF].

    The candidate `OTHER` is shown all the rows that do not hold the cell's value.
    """
    known = np.zeros(design.totals.shape, bool)
    for place, context in enumerate(structure.contexts):
        known[:, place] = (domain.values[:, context] > MISSING).all(axis=1)
    purity = np.maximum(profile.context_fact(structure, "purity"), 0.01) + structure.ruled
    counts = design.support, design.totals, design.matrix
    return _describe(
        domain.bounds, domain.candidates, judged, *counts, known, beliefs, structure.context_facts, purity
    )
