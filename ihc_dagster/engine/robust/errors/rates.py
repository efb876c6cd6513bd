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


def with_table_rates(state: State, attribute: int, plans: dict[int, Plan]) -> Plan:
    """The attribute's plan with error rates that the rest of the table bears out."""
    plan, counted = plans[attribute], [plans[a] for a in sorted(plans) if plans[a].determines.any()]
    if not plan.determines.any():
        return _borrowed(plan, counted, state.frequencies(attribute))
    return plan if rulebook(state).dependencies(attribute) else _capped(plan, counted)


def _borrowed(plan: Plan, counted: list[Plan], frequencies: Ints) -> Plan:
    """No group shows this column's errors, but they are about as common as in the other columns."""
    mistyped = float(np.mean([other.rates[0] for other in counted])) if counted else PRIOR_RATE
    blanks = frequencies[MISSING] / max(frequencies.sum(), 1)
    alike = sum(max(LEAST_RATE, blanks / 2) < other.rates[2] < 2 * blanks for other in counted)
    lost = bool(blanks < MOST_REPLACED and alike >= max(2, len(counted) / 2))
    rates = [max(mistyped, plan.rates[0]), UNDETERMINED_RATE, blanks if lost else UNDETERMINED_RATE]
    return replace(plan, rates=np.array(rates), lost_blanks=lost)


def _capped(plan: Plan, counted: list[Plan]) -> Plan:
    """A stray value looks the same whether it is a mistake or a loose dependency. Mistakes come with typos
    and blanks, or strike alike several columns that each have more than one witness."""

    def witnesses(other: Plan) -> int:
        return sum(len(context) == 1 for context in other.dependencies)

    mistyped, replaced, blanked = plan.rates
    usual, plain = MOST_REPLACED, [other.strays for other in counted if witnesses(other)]
    if plain and not witnesses(plan):
        # Of all the combinations tried, some nearly hold. So theirs may not be much dirtier than the table.
        usual = np.clip(2 * np.median(plain), MOST_REPLACED / 4, MOST_REPLACED)
    alike = sum(plan.strays / 1.4 < o.strays < plan.strays * 1.4 for o in counted if witnesses(o) > 1)
    most = 3 * MOST_REPLACED if alike >= 3 else max(usual, mistyped + min(blanked, mistyped))
    most += plan.junk
    rates = np.array([mistyped, min(replaced, most), blanked])
    return replace(plan, rates=rates, natural=max(plan.strays - most, 0))
