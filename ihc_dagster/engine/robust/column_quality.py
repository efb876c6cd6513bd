"""How well each column can be cleaned, for a batch's summary."""

from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.state import State

TOO_DIRTY = 0.35
"""From this error rate on, the generated tables keep many of their errors."""


def error_rate(structure: Structure) -> float:
    """Return the estimated share of the column's cells that came in wrong. Variants are not counted."""
    return min(float(structure.rates.sum()), 1.0)


def is_unpredictable(structure: Structure) -> bool:
    """Tell whether no other column fixes this one, so that of its errors only typos can be found."""
    return not (structure.dependencies or structure.measurement)


def warnings(state: State, structures: dict[int, Structure]) -> list[str]:
    """Return a warning that names the columns which are too dirty, if there are any."""
    dirty = [
        f"{state.columns[column]} ({error_rate(structure):.0%})"
        for column, structure in structures.items()
        if error_rate(structure) >= TOO_DIRTY
    ]
    return [f"Too dirty to repair well, so many errors will stay: {', '.join(dirty)}."] if dirty else []
