"""What a cell was before it became text, so that it can come out as it came in."""

import datetime as dt
import numbers
from collections.abc import Mapping
from decimal import Decimal
from enum import IntEnum

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.tables.values import is_text, to_text


class CellKind(IntEnum):
    """The kind of value that a cell was. The numbers are stored, so they must never change."""

    NULL = 0
    TEXT = 1
    WHOLE = 2
    FLOAT = 3
    DECIMAL = 4
    BOOLEAN = 5
    DATE = 6
    MOMENT = 7
    TIME = 8
    DURATION = 9
    BYTES = 10
    NESTED = 11


UNKNOWN_KIND = -1
"""This stands for the `CellKind` of a cell from a format without types."""


class TypedText(str):
    """The text of a value that was not text. There is a subclass for each kind, in `TYPED_TEXT`.

    Readers can thus pass cells around as plain strings, at no cost in memory for their kinds.

    >>> cell = typed_text(2.5)
    >>> cell, cell.kind.name
    ('2.5', 'FLOAT')
    """

    __slots__ = ()
    kind: CellKind


TYPED_TEXT: dict[CellKind, type[TypedText]] = {
    kind: type(kind.name, (TypedText,), {"__slots__": (), "kind": kind}) for kind in CellKind
}
NULL_TEXT = TYPED_TEXT[CellKind.NULL]("")

# For each kind: its Python classes, and a test for its Arrow types. The first match counts, since a bool is
# an int, and a datetime is a date.
_FAMILIES = (
    (CellKind.BOOLEAN, bool, pa.types.is_boolean),
    (CellKind.WHOLE, numbers.Integral, pa.types.is_integer),
    (CellKind.FLOAT, float, pa.types.is_floating),
    (CellKind.DECIMAL, Decimal, pa.types.is_decimal),
    (CellKind.MOMENT, dt.datetime, pa.types.is_timestamp),
    (CellKind.DATE, dt.date, pa.types.is_date),
    (CellKind.TIME, dt.time, pa.types.is_time),
    (CellKind.DURATION, dt.timedelta, pa.types.is_duration),
    (
        CellKind.BYTES,
        bytes | memoryview,
        lambda arrow_type: "binary" in str(arrow_type) and not arrow_type.num_fields,
    ),
    (CellKind.NESTED, Mapping | list | tuple, pa.types.is_nested),
)


def typed_text(value: object) -> str:
    """Return the value's `to_text`, marked with its kind."""
    if isinstance(value, str):
        return value
    if value is None:
        return NULL_TEXT
    kind = next((kind for kind, classes, _ in _FAMILIES if isinstance(value, classes)), CellKind.TEXT)
    return TYPED_TEXT[kind](to_text(value))


def kind_of(arrow_type: pa.DataType) -> CellKind:
    """Return the kind of an Arrow type's values. A type that has no kind of its own counts as text."""
    if pa.types.is_dictionary(arrow_type):
        return kind_of(arrow_type.value_type)
    if is_text(arrow_type):
        return CellKind.TEXT
    return next((kind for kind, _, matches in _FAMILIES if matches(arrow_type)), CellKind.TEXT)


def column_kinds(column: pa.Array) -> pa.Array:
    """Return the kind of each cell of an Arrow array: that of its type, or `NULL`."""
    return pc.if_else(column.is_valid(), int(kind_of(column.type)), int(CellKind.NULL)).cast(pa.int8())
