"""Facts about what the other rows of a cell's groups hold."""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.records import Domain, FeatureMatrix, Structure
from ihc_dagster.engine.robust.facts import profile

FIRST_PASS = (
    "doubt in its cells",  # The highest chance that one of the row's cells in this context is wrong.
    "a cell of it was replaced",  # The first pass has mended or hidden one of those cells.
    "strength",  # How far the context fixes the column, errors aside.
)
"""What the first pass adds about a context."""
GROUP = (
    "rows",  # How many rows the group has.
    "blank rows",  # How many of them have no value in the column.
    "rows with the leading value",  # How many hold the best supported value.
    "rows with the candidate",  # How many hold the candidate.
    "rows with the own value",  # How many hold the cell's value.
    "share of the candidate",  # The share of the group that holds the candidate.
    "share of the own value",  # The share that holds the cell's value.
    "lift of the candidate",  # How much likelier the candidate is here than in the column.
    "lift of the own value",  # How much likelier the cell's value is here than in the column.
    "is known",  # The row has a value in every column of the context.
    *FIRST_PASS,
    *profile.CONTEXT,
)
"""The facts about one of the cell's groups, without the cell. Counts are given as log(1 + n)."""
SHOWN = ("best for the candidate", "second best for the candidate", "best for the own value", "purest")
"""A column may have any number of contexts, so the judge gets `GROUP` for just these four groups."""
OVERALL = (
    "groups with other rows",  # In how many of its groups the cell is not alone.
    "groups that the candidate leads",  # In how many no value has more rows than the candidate.
    "groups that the own value leads",  # In how many no value has more rows than the cell's.
    "groups with the candidate",  # In how many the candidate occurs.
    "groups with the own value",  # In how many another row has the cell's value.
    "votes for the candidate",  # The sum of the candidate's shares, each weighted by its context's purity.
    "votes for the own value",  # The same sum for the cell's value.
    "rows with the candidate in all groups",  # The mean log of the candidate's rows in a group.
    "rows with the own value in all groups",  # The same mean for the cell's value.
)
"""The facts about all of the cell's groups together."""
NAMES = (*OVERALL, *(f"group {which}: {name}" for which in SHOWN for name in GROUP))

# Kernels can read these numbers, but not the tuples of text.
_OVERALL = len(OVERALL)
_GROUP = len(GROUP)
_COUNTED = GROUP.index(FIRST_PASS[0])
_FIRST_PASS = len(FIRST_PASS)
_WIDTH = len(NAMES)


@inlined
def _highest(scores: Floats, skipped: int) -> int:
    """Return the position of the highest positive score but the skipped one, or -1."""
    best = -1
    for number in range(len(scores)):
        if number != skipped and scores[number] > (scores[best] if best >= 0 else 0):
            best = number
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
    first_pass: Floats,
    context_facts: Floats,
    purity: Floats,
) -> Floats:
    facts = np.zeros((np.count_nonzero(judged), _WIDTH), np.float32)
    line = 0
    # These five are by context, for the cell and the candidate in hand.
    blank = np.zeros(len(purity))
    leader_rows = np.zeros(len(purity))
    rows = np.zeros(len(purity))
    votes = np.zeros(len(purity))
    original_votes = np.zeros(len(purity))
    purest = _highest(purity, -1)
    for cell in range(len(totals)):
        original = bounds[cell]
        other = original + 1  # The candidate `OTHER`.
        stop = bounds[cell + 1]
        blank[:] = 0
        leader_rows[:] = 0
        for group in range(len(purity)):
            for candidate in range(original, stop):
                if candidates[candidate] == MISSING:
                    blank[group] = support[candidate, group]
                elif candidate != other:
                    leader_rows[group] = max(leader_rows[group], support[candidate, group])
            original_votes[group] = purity[group] * support[original, group] / (totals[cell, group] + 1)

        for candidate in range(other, stop):
            if not judged[candidate]:
                continue
            overall = facts[line, :_OVERALL]  # In the order of `OVERALL`.
            for group in range(len(purity)):
                total = totals[cell, group]
                original_rows = support[original, group]
                rows[group] = total - original_rows if candidate == other else support[candidate, group]
                votes[group] = purity[group] * rows[group] / (total + 1)
                overall[0] += total > 0
                overall[1] += rows[group] >= max(leader_rows[group], 1)
                overall[2] += original_rows >= max(leader_rows[group], 1)
                overall[3] += rows[group] > 0
                overall[4] += original_rows > 0
                overall[5] += votes[group]
                overall[6] += original_votes[group]
                overall[7] += math.log1p(rows[group]) / len(purity)
                overall[8] += math.log1p(original_rows) / len(purity)

            best = _highest(votes, -1)
            for slot, group in enumerate((best, _highest(votes, best), _highest(original_votes, -1), purest)):
                if group < 0:
                    continue
                shown = facts[line, _OVERALL + slot * _GROUP : _OVERALL + (slot + 1) * _GROUP]
                total = totals[cell, group]
                original_rows = support[original, group]
                shown[:_COUNTED] = (
                    math.log1p(total),
                    math.log1p(blank[group]),
                    math.log1p(leader_rows[group]),
                    math.log1p(rows[group]),
                    math.log1p(original_rows),
                    rows[group] / max(total, 1),
                    original_rows / max(total, 1),
                    lifts[candidate, group],
                    lifts[original, group],
                    1.0 * (known[cell, group]),
                )
                shown[_COUNTED : _COUNTED + _FIRST_PASS] = first_pass[cell, group]
                shown[_COUNTED + _FIRST_PASS :] = context_facts[group]
            line += 1
    return facts


def describe(
    structure: Structure, domain: Domain, features: FeatureMatrix, judged: Mask, first_pass: Floats
) -> Floats:
    """Return [judged candidates, NAMES]. `first_pass` is [cells, contexts, FIRST_PASS].

    The candidate `OTHER` is shown all the rows that do not hold the cell's value.
    """
    known = np.zeros(features.totals.shape, bool)
    for number, context in enumerate(structure.contexts):
        known[:, number] = (domain.values[:, context] > MISSING).all(axis=1)
    purity = np.maximum(profile.context_fact(structure, "purity"), 0.01) + structure.ruled
    return _describe(
        domain.bounds,
        domain.candidates,
        judged,
        features.support,
        features.totals,
        features.matrix,
        known,
        first_pass,
        structure.context_facts,
        purity,
    )
