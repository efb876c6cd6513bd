"""The phrases for counts that the commands, the report, the review pages and the Dagster UI share."""

from collections.abc import Mapping
from typing import Any


def count(number: int, noun: str) -> str:
    """Write a number with its noun.

    >>> count(1, "row"), count(1200, "row"), count(2, "batch")
    ('1 row', '1,200 rows', '2 batches')
    """
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}es" if noun.endswith("ch") else f"{number:,} {noun}s"


def changed_and_waiting(changed: int, waiting: int) -> str:
    """Say what cleaning has come to.

    >>> changed_and_waiting(819, 1)
    '819 cells changed, and 1 waits for review.'
    """
    return (
        f"{count(changed, 'cell')} changed, and {waiting:,} {'waits' if waiting == 1 else 'wait'} for review."
    )


def shorten(text: str, longest: int) -> str:
    """Cut a text to a length, and show that it was cut.

    >>> shorten("Chicago", 5)
    'Chic…'
    """
    return text if len(text) <= longest else text[: longest - 1] + "…"


def ranked_columns(totals: Mapping[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Return each column's name and counts. Those with the most cells changed or waiting come first."""
    return sorted(totals["columns"].items(), key=lambda item: -item[1]["changed"] - item[1]["waiting"])


def unrepaired_columns(totals: Mapping[str, Any]) -> str:
    """List the columns that are no categories and in which nothing has changed, each with what it is."""
    affected = {name for name, counts in totals["columns"].items() if counts["changed"] or counts["waiting"]}
    return ", ".join(
        f"{name} ({role})" for name, role in totals["left_alone"].items() if name not in affected
    )
