"""What a cell was before it became text, so that it can come out as it came in."""

import datetime as dt
import numbers
from collections.abc import Mapping
from decimal import Decimal
from enum import IntEnum

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.tables.values import is_text, to_text


class Kind(IntEnum):
    """The numbers are stored."""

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
"""In the place of a `Kind`, for a cell from a format without types."""


class Typed(str):
    """A cell's text, from a value that was no text."""

    __slots__ = ()
    kind: Kind


TYPED: dict[Kind, type[Typed]] = {
    kind: type(kind.name, (Typed,), {"__slots__": (), "kind": kind}) for kind in Kind
}
NULL = TYPED[Kind.NULL]("")

_FAMILIES = (  # A bool is an int, and a datetime is a date.
    (Kind.BOOLEAN, bool, pa.types.is_boolean),
    (Kind.WHOLE, numbers.Integral, pa.types.is_integer),
    (Kind.FLOAT, float, pa.types.is_floating),
    (Kind.DECIMAL, Decimal, pa.types.is_decimal),
    (Kind.MOMENT, dt.datetime, pa.types.is_timestamp),
    (Kind.DATE, dt.date, pa.types.is_date),
    (Kind.TIME, dt.time, pa.types.is_time),
    (Kind.DURATION, dt.timedelta, pa.types.is_duration),
    (Kind.BYTES, bytes | memoryview, lambda kind: "binary" in str(kind) and not kind.num_fields),
    (Kind.NESTED, Mapping | list | tuple, pa.types.is_nested),
)


def typed_text(value: object) -> str:
    """`to_text`, marked with the value's kind."""
    if isinstance(value, str):
        return value
    if value is None:
        return NULL
    kind = next((kind for kind, family, _ in _FAMILIES if isinstance(value, family)), Kind.TEXT)
    return TYPED[kind](to_text(value))


def kind_of(arrow: pa.DataType) -> Kind:
    if pa.types.is_dictionary(arrow):
        return kind_of(arrow.value_type)
    return Kind.TEXT if is_text(arrow) else next((k for k, _, holds in _FAMILIES if holds(arrow)), Kind.TEXT)


def column_kinds(column: pa.Array) -> pa.Array:
    return pc.if_else(column.is_valid(), int(kind_of(column.type)), int(Kind.NULL)).cast(pa.int8())
