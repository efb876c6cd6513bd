"""The constraint model: what every rule, however it was written, comes down to."""

from dataclasses import dataclass
from functools import cached_property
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
    file: str | None = None
    """The table that lists the values instead."""

    @cached_property
    def folded(self) -> frozenset[str]:
        return frozenset(value.casefold() for value in self.values)


@dataclass(frozen=True)
class Pattern:
    """A cell that is not missing matches the RE2 expression as a whole."""

    text: str
    column: str
    expression: str


@dataclass(frozen=True)
class Typed:
    """A column's values are converted to the standard form of a type."""

    text: str
    column: str
    type: str
    option: str | None = None


@dataclass(frozen=True)
class Lookup:
    """A dependency whose values a reference table gives."""

    text: str
    left: tuple[str, ...]
    right: str
    file: str


TYPES: dict[str, tuple[str, ...]] = {
    "number": ("decimal-point", "decimal-comma"),
    "date": ("day-first", "month-first"),
    **dict.fromkeys(("us-state", "country", "currency", "language", "boolean"), ()),
}
"""Each with its options."""
Rule = Denial | ValueSet | Pattern | Typed | Lookup
