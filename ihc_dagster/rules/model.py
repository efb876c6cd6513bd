"""The constraint model: what every rule, however it was written, comes down to.

Each rule has a `text`, by which messages and reasons call it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

ROW_ID = "_tid_"
"""HoloClean's name for the row id. In a table without such a column it is the row's position."""

Operator = Literal["EQ", "IQ", "LT", "GT", "LTE", "GTE"]


@dataclass(frozen=True)
class ColumnRef:
    """A reference to a column, in the rule's first (0) or second (1) row."""

    name: str
    row: int = 0


@dataclass(frozen=True)
class Predicate:
    """A comparison. A `str` on the right is a constant; the empty one means "missing"."""

    left: ColumnRef
    operator: Operator
    right: ColumnRef | str


@dataclass(frozen=True)
class Denial:
    """A rule that no row, or no pair of different rows, may satisfy all the predicates.

    `zip -> city` is the denial of two rows with equal zips and different cities.
    """

    text: str
    predicates: tuple[Predicate, ...]


@dataclass(frozen=True)
class ValueSet:
    """A rule that a cell holds one of the values, unless it is missing."""

    text: str
    column: str
    values: tuple[str, ...]
    file: str | None = None
    """The path of a table that lists the values, if the rule does not."""

    @cached_property
    def folded(self) -> frozenset[str]:
        """The values without case."""
        return frozenset(value.casefold() for value in self.values)


@dataclass(frozen=True)
class Pattern:
    """A rule that a cell matches the RE2 expression as a whole, unless it is missing."""

    text: str
    column: str
    expression: str


@dataclass(frozen=True)
class TypeRule:
    """A rule that a column's values are written in the standard form of one of the `TYPES`."""

    text: str
    column: str
    type: str
    option: str | None = None


@dataclass(frozen=True)
class Lookup:
    """A rule that the `left` columns fix the `right` one, as the reference table in `file` lists them."""

    text: str
    left: tuple[str, ...]
    right: str
    file: str


TYPES: dict[str, tuple[str, ...]] = {
    "number": ("decimal-point", "decimal-comma"),
    "date": ("day-first", "month-first"),
    "us-state": (),
    "country": (),
    "currency": (),
    "language": (),
    "boolean": (),
}
"""The types that a rule can give a column, each with the options that may follow it."""
Rule = Denial | ValueSet | Pattern | TypeRule | Lookup
