"""The constraint model: what every rule, however it was written, comes down to."""

from dataclasses import dataclass
from typing import Literal

ROW_ID = "_tid_"
"""HoloClean's name for the row id. In a table without such a column it is the row's position."""

Operator = Literal["EQ", "IQ", "LT", "GT", "LTE", "GTE"]


@dataclass(frozen=True)
class Column:
    """A column of the rule's first (0) or second (1) row."""

    name: str
    row: int = 0


@dataclass(frozen=True)
class Predicate:
    """A comparison. A `str` on the right is a constant; the empty one means "missing"."""

    left: Column
    operator: Operator
    right: Column | str


@dataclass(frozen=True)
class Denial:
    """No row, or no pair of different rows, may satisfy all the predicates."""

    text: str
    predicates: tuple[Predicate, ...]


@dataclass(frozen=True)
class ValueSet:
    """A cell that is not missing holds one of the values."""

    text: str
    column: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class Pattern:
    """A cell that is not missing matches the RE2 expression as a whole."""

    text: str
    column: str
    expression: str


Rule = Denial | ValueSet | Pattern
