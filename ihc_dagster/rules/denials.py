"""Helpers for building a `Denial`, so that rules that mean the same get the same predicates."""

from collections.abc import Sequence

from ihc_dagster.rules.model import ColumnRef, Denial, Predicate


def mentioned_rows(predicates: Sequence[Predicate]) -> set[int]:
    """Return which of a rule's two rows the predicates mention."""
    rows = {predicate.left.row for predicate in predicates}
    return rows | {predicate.right.row for predicate in predicates if isinstance(predicate.right, ColumnRef)}


def on_row(predicate: Predicate, row: int) -> Predicate:
    """Return the same comparison with both its columns in the given row."""
    right = (
        ColumnRef(predicate.right.name, row) if isinstance(predicate.right, ColumnRef) else predicate.right
    )
    return Predicate(ColumnRef(predicate.left.name, row), predicate.operator, right)


def make_denial(text: str, predicates: Sequence[Predicate]) -> Denial:
    """Build a denial. One that mentions only the second row is moved to the first."""
    if mentioned_rows(predicates) == {1}:
        return Denial(text, tuple(on_row(predicate, 0) for predicate in predicates))
    return Denial(text, tuple(predicates))
