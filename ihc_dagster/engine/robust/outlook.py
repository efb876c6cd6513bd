"""What the model thinks of each column, for a batch's summary."""

from ihc_dagster.engine.records import Plan
from ihc_dagster.engine.robust.errors.rates import MOST_REPLACED
from ihc_dagster.engine.state import State

TOO_DIRTY = 0.35
"""From this error rate on, the generated tables keep about half of their errors or more."""


def error_rate(plan: Plan) -> float:
    """The estimated share of the column's cells that came in wrong. Other spellings are not counted."""
    return min(float(plan.rates.sum()), 1.0)


def is_unpredictable(plan: Plan) -> bool:
    """No other column fixes it, so of its errors only typos can be found."""
    return not (plan.determines.any() or plan.measurement or plan.lost_blanks)


def warnings(state: State, plans: dict[int, Plan]) -> list[str]:
    dirty = [
        f"{state.columns[a]} ({error_rate(p):.0%})" for a, p in plans.items() if error_rate(p) >= TOO_DIRTY
    ]
    loose = [
        state.columns[attribute]
        for attribute, plan in plans.items()
        if plan.signs.witnesses > 1 and not plan.determines.any() and plan.signs.strays > 3 * MOST_REPLACED
    ]
    found = {
        "Too dirty to repair well, so many errors will stay": dirty,
        "Either very dirty or only loosely tied to the other columns, so only their typos are"
        " repaired": loose,
    }
    return [f"{text}: {', '.join(columns)}." for text, columns in found.items() if columns]
