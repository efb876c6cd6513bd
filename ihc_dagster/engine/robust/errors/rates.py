"""How often an attribute's cells are mistyped, replaced and blanked."""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Plan
from ihc_dagster.engine.state import State

PRIOR_RATE, PRIOR_CELLS = 0.003, 30
"""Until cells say otherwise, each kind of error is taken to be this rare."""
LEAST_RATE = 0.001
"""A clean history does not promise a clean next batch."""
MOST_REPLACED = 0.06
"""Without a rule or other signs of dirt, more disagreement than this is taken for real variety."""
ALIKE = 1.4
"""Error rates within this factor of each other may have one cause."""
POOLED_CELLS = 300
"""What the table's typo rate weighs against a column's own cells."""
UNDETERMINED_RATE = 3e-4
"""The rate of replaced and blanked cells in a column that nothing determines, where it cannot be counted."""


def smoothed(count: Ints, cells: Ints) -> Floats:
    return np.asarray((count + PRIOR_RATE * PRIOR_CELLS) / (cells + PRIOR_CELLS))


def counted_rates(clear: Mask, mistyped: Mask, replaced: Mask, missing: Mask) -> Floats:
    """Count the errors among cells whose groups have a clear value. One agreeing group acquits a cell."""
    judged = clear.any(axis=1)
    strays = judged & ((mistyped | replaced) == clear).all(axis=1)
    typos = strays & mistyped.any(axis=1)
    rates = smoothed(np.sum([typos, strays & ~typos, judged & missing.ravel()], axis=1), judged.sum())
    return np.clip(rates, LEAST_RATE, 0.45)


def _shared(plans: list[Plan]) -> float:
    """The share of strays that at least three columns have alike, each of them with several witnesses."""
    rates = [plan.signs.strays for plan in plans if plan.signs.witnesses > 1]
    return max(
        (rate for rate in rates if sum(rate <= other < rate * ALIKE for other in rates) >= 3), default=0
    )


def credible_strays(plan: Plan, others: list[Plan]) -> float:
    """How many stray values can be taken for mistakes. A stray looks the same under a loose dependency, but
    mistakes come with typos, blanks and junk,
        or strike alike several columns that each have several witnesses."""
    own, signs = plan.signs, [other.signs for other in others if other.signs.witnesses]
    usual = MOST_REPLACED
    if signs and not own.witnesses:
        # Of all the combinations tried, some nearly hold. So theirs may not be much dirtier than the table.
        usual = np.clip(2 * np.median([each.strays for each in signs]), MOST_REPLACED / 4, MOST_REPLACED)
    return float(
        max(usual, own.mistyped + min(own.blanked, own.mistyped), ALIKE * _shared(others)) + own.junk
    )


def ceiling(plan: Plan, others: list[Plan]) -> float:
    """The share of cells that would follow an exact dependency, when both its sides are this dirty."""
    own = min(plan.signs.strays, credible_strays(plan, others) - plan.signs.junk * (not plan.signs.witnesses))
    # The usual few strays are allowed for already.
    return float(
        np.prod(
            [1 - np.clip(2 * (rate - MOST_REPLACED), 0, rate) for rate in (own, max(own, _shared(others)))]
        )
    )


def with_table_rates(state: State, attribute: int, plans: dict[int, Plan]) -> Plan:
    """The attribute's plan with error rates that the rest of the table bears out."""
    plan, counted = plans[attribute], [plans[a] for a in sorted(plans) if plans[a].determines.any()]
    plan = replace(plan, table_typos=float(np.mean([other.rates[0] for other in counted] or PRIOR_RATE)))
    if not plan.determines.any():
        return _borrowed(plan, counted, state.frequencies(attribute))
    if rulebook(state).dependencies(attribute):
        return plan
    (mistyped, replaced, blanked), most = plan.rates, credible_strays(plan, counted)
    return replace(
        plan, rates=np.array([mistyped, min(replaced, most), blanked]), natural=max(plan.strays - most, 0)
    )


def _borrowed(plan: Plan, counted: list[Plan], frequencies: Ints) -> Plan:
    """No group shows this column's errors. Its typos show in its spellings,
    as far as it has cells to show them."""
    cells = frequencies[MISSING + 1 :].sum()
    mistyped = (plan.signs.mistyped * cells + plan.table_typos * POOLED_CELLS) / (cells + POOLED_CELLS)
    blanks = frequencies[MISSING] / max(frequencies.sum(), 1)
    alike = sum(max(LEAST_RATE, blanks / 2) < other.rates[2] < 2 * blanks for other in counted)
    constant = frequencies[MISSING + 1 :].max() >= (1 - plan.signs.mistyped - LEAST_RATE) * cells - 1
    lost = bool(0 < blanks < MOST_REPLACED and (constant or alike >= max(2, len(counted) / 2)))
    rates = [max(mistyped, plan.signs.mistyped), UNDETERMINED_RATE, blanks if lost else UNDETERMINED_RATE]
    return replace(plan, rates=np.array(rates), lost_blanks=lost)
