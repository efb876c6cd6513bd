"""What the model thinks of each column, for a batch's summary."""

from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.state import State

TOO_DIRTY = 0.35
"""From this error rate on, the generated tables keep many of their errors."""


def error_rate(structure: Structure) -> float:
    """The estimated share of the column's cells that came in wrong. Other spellings are not counted."""
    return min(float(structure.rates.sum()), 1.0)


def is_unpredictable(structure: Structure) -> bool:
    """No other column fixes it, so of its errors only typos can be found."""
    return not (structure.dependencies or structure.measurement)


def warnings(state: State, structures: dict[int, Structure]) -> list[str]:
    dirty = [
        f"{state.columns[a]} ({error_rate(s):.0%})"
        for a, s in structures.items()
        if error_rate(s) >= TOO_DIRTY
    ]
    return [f"Too dirty to repair well, so many errors will stay: {', '.join(dirty)}."] if dirty else []
