"""One form for denials that mean the same."""

from collections.abc import Sequence

from ihc_dagster.rules.model import Column, Denial, Predicate


def rows_of(predicates: Sequence[Predicate]) -> set[int]:
    """Which of the two rows the predicates mention."""
    return {side.row for each in predicates for side in (each.left, each.right) if isinstance(side, Column)}


def on_row(predicate: Predicate, row: int) -> Predicate:
    """The same comparison within the given row."""
    right = Column(predicate.right.name, row) if isinstance(predicate.right, Column) else predicate.right
    return Predicate(Column(predicate.left.name, row), predicate.operator, right)


def denial(text: str, predicates: Sequence[Predicate]) -> Denial:
    """A denial in which a lone row is always row 0."""
    if rows_of(predicates) == {1}:
        return Denial(text, tuple(on_row(predicate, 0) for predicate in predicates))
    return Denial(text, tuple(predicates))
