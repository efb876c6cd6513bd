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
    """Return the cell for one value. Every kind of missing value gives the empty string.

    >>> [to_text(value) for value in (60614.0, float("nan"), dt.datetime(2025, 3, 1), [1, "a"])]
    ['60614', '', '2025-03-01', '[1,"a"]']
    """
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
            return _datetime_text(value)
        case dt.timedelta():
            return _duration_text(value)
        case bytes() | bytearray() | memoryview():
            return _bytes_text(bytes(value))
        case np.datetime64() | np.timedelta64():
            import pandas as pd

            scalar = pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
            return "" if np.isnat(value) else to_text(scalar)
        case Mapping() | list() | tuple() | set() | frozenset() | np.ndarray():
            return json.dumps(_json_compatible(value), ensure_ascii=False, separators=(",", ":"))
    return str(value)


def column_text(column: pa.Array) -> pa.Array:
    """Apply `to_text` to an Arrow array, with one Python call for each distinct value. Nulls may remain."""
    arrow_type = column.type
    if pa.types.is_dictionary(arrow_type):
        return column_text(column.dictionary).take(column.indices)
    if is_text(arrow_type) or pa.types.is_integer(arrow_type) or pa.types.is_null(arrow_type):
        return column.cast(pa.string())
    if pa.types.is_nested(arrow_type) or isinstance(arrow_type, pa.BaseExtensionType):
        return pa.array(map(to_text, column.to_pylist()), pa.string())
    encoded = pc.dictionary_encode(column.cast(pa.float32()) if pa.types.is_float16(arrow_type) else column)
    # As a Python float, the 32-bit 0.1 would become 0.10000000149011612.
    is_float32 = pa.types.is_float32(encoded.dictionary.type)
    distinct = encoded.dictionary.to_numpy() if is_float32 else encoded.dictionary.to_pylist()
    return pa.array(map(to_text, distinct), pa.string()).take(encoded.indices)


def is_text(arrow_type: pa.DataType) -> bool:
    """Tell whether a type is one of Arrow's string types."""
    return arrow_type in (pa.string(), pa.large_string(), pa.string_view())


def _float_text(value: float | np.floating) -> str:
    if value != value:  # NaN
        return ""
    # One missing value turns a column of integers into floats; 60614 must stay 60614.
    if value.is_integer() and abs(float(value)) <= _LARGEST_WHOLE:
        return str(int(value))
    return repr(float(str(value)))


def _datetime_text(value: dt.datetime) -> str:
    if value != value:  # pandas' NaT is a datetime.
        return ""
    # pandas and Excel hold a date as its midnight.
    return value.isoformat(" ").removesuffix(" 00:00:00")


def _duration_text(value: dt.timedelta) -> str:
    """Write a duration as hours, minutes and seconds, such as `36:00:00.5`."""
    sign = "-" if value < dt.timedelta(0) else ""
    duration = abs(value)
    minutes, seconds = divmod(duration.days * 86_400 + duration.seconds, 60)
    fraction = f".{duration.microseconds:06}{getattr(duration, 'nanoseconds', 0):03}".rstrip(".0")
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}{fraction}"


def _bytes_text(value: bytes) -> str:
    """Decode bytes that are text, as old Parquet writers store it. Spell others as PostgreSQL does."""
    try:
        if b"\0" not in value:
            return value.decode()
    except UnicodeDecodeError:
        pass
    return "\\x" + value.hex()


def _json_compatible(value: object) -> object:
    """Convert a value to the nearest one that JSON can hold."""
    match value:
        case Mapping():
            return {to_text(key): _json_compatible(item) for key, item in value.items()}
        case set() | frozenset():
            return [_json_compatible(item) for item in sorted(value, key=to_text)]
        case np.ndarray() | np.number() | np.bool_():
            return _json_compatible(value.tolist())
        case list() | tuple():
            return [_json_compatible(item) for item in value]
        case float() if value != value:
            return None
        case float() if value.is_integer() and abs(value) <= _LARGEST_WHOLE:
            return int(value)
        case None | int() | float():
            return value
    return to_text(value)
