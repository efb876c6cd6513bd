"""Typed values as text. The text depends on the value alone, never on its neighbours or its column's type."""

import datetime as dt
import json
from collections.abc import Mapping
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_LARGEST_WHOLE = 2**64  # Above this no integer column can be the origin of a float.


def to_text(value: object) -> str:
    """The cell for one value. Every kind of missing value gives the empty string."""
    match value:
        case str():
            return value
        case None:
            return ""
        case float() | np.floating():
            return _float_text(value)
        case Decimal():
            return "" if value.is_nan() else format(value, "f")
        case dt.datetime():
            return _moment_text(value)
        case dt.timedelta():
            return _duration_text(value)
        case bytes() | bytearray() | memoryview():
            return _bytes_text(bytes(value))
        case np.datetime64() | np.timedelta64():
            import pandas as pd

            scalar = pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
            return "" if np.isnat(value) else to_text(scalar)
        case Mapping() | list() | tuple() | set() | frozenset() | np.ndarray():
            return json.dumps(_plain(value), ensure_ascii=False, separators=(",", ":"))
    return str(value)


def column_text(column: pa.Array) -> pa.Array:
    """`to_text` for an Arrow array, with at most one Python call per distinct value. Nulls may remain."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return column_text(column.dictionary).take(column.indices)
    if is_text(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind):
        return column.cast(pa.string())
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType):
        return pa.array(map(to_text, column.to_pylist()), pa.string())
    coded = pc.dictionary_encode(column.cast(pa.float32()) if pa.types.is_float16(kind) else column)
    # As a Python float, the 32-bit 0.1 would become 0.10000000149011612.
    narrow = pa.types.is_float32(coded.dictionary.type)
    distinct = coded.dictionary.to_numpy() if narrow else coded.dictionary.to_pylist()
    return pa.array(map(to_text, distinct), pa.string()).take(coded.indices)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _float_text(value: float | np.floating) -> str:
    if value != value:
        return ""
    # One missing value turns a column of integers into floats; 60614 must stay 60614.
    if value.is_integer() and abs(float(value)) <= _LARGEST_WHOLE:
        return str(int(value))
    return repr(float(str(value)))


def _moment_text(value: dt.datetime) -> str:
    if value != value:  # pandas' NaT is a datetime.
        return ""
    # pandas and Excel hold a date as its midnight.
    return value.isoformat(" ").removesuffix(" 00:00:00")


def _duration_text(value: dt.timedelta) -> str:
    sign = "-" if value < dt.timedelta(0) else ""
    span = abs(value)
    minutes, seconds = divmod(span.days * 86_400 + span.seconds, 60)
    fraction = f".{span.microseconds:06}{getattr(span, 'nanoseconds', 0):03}".rstrip(".0")
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}{fraction}"


def _bytes_text(value: bytes) -> str:
    """Old Parquet writers store text as bytes; anything else is spelled as PostgreSQL spells it."""
    try:
        if b"\0" not in value:
            return value.decode()
    except UnicodeDecodeError:
        pass
    return "\\x" + value.hex()


def _plain(value: object) -> object:
    """The nearest thing that JSON can hold."""
    match value:
        case Mapping():
            return {to_text(key): _plain(item) for key, item in value.items()}
        case set() | frozenset():
            return [_plain(item) for item in sorted(value, key=to_text)]
        case np.ndarray() | np.number() | np.bool_():
            return _plain(value.tolist())
        case list() | tuple():
            return [_plain(item) for item in value]
        case float() if value != value:
            return None
        case float() if value.is_integer() and abs(value) <= _LARGEST_WHOLE:
            return int(value)
        case None | int() | float():
            return value
    return to_text(value)
