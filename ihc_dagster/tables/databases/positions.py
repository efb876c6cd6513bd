"""How far a growing column has been read, as text that gives back the same typed value."""

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from uuid import UUID

from ihc_dagster.errors import InputError

# By the name that a position starts with: the Python type, and how to parse its text. The names are stored.
# A datetime is also a date, so it comes first.
_TYPES: dict[str, tuple[type, Callable[[str], object]]] = {
    "integer": (int, int),
    "float": (float, float),
    "decimal": (Decimal, Decimal),
    "timestamp": (dt.datetime, dt.datetime.fromisoformat),
    "date": (dt.date, dt.date.fromisoformat),
    "time": (dt.time, dt.time.fromisoformat),
    "uuid": (UUID, UUID),
    "text": (str, str),
}
_UNORDERED_UUID = re.compile(
    r"[0-9a-f]{8}-?[0-9a-f]{4}-?([1-58])[0-9a-f]{3}-?[0-9a-f]{4}-?[0-9a-f]{12}", re.IGNORECASE
)
"""A UUID of any version but 6 and 7, which begin with the time."""


def encode_position(value: object, location: str) -> str:
    """Write a cursor value as text, with its type. Refuse one that cannot be trusted to grow.

    >>> encode_position(dt.date(2025, 3, 1), "orders")
    'date:2025-03-01'
    """
    uuid = _UNORDERED_UUID.fullmatch(str(value)) if isinstance(value, UUID | str) else None
    if uuid:
        raise InputError(
            f"{location}: UUIDs of version {uuid[1]} come in no order, so most new rows would never be read."
            " Choose a growing column of numbers, timestamps or dates."
        )
    for name, (python_type, _) in _TYPES.items():
        if isinstance(value, python_type) and not isinstance(value, bool):
            return f"{name}:{value}"
    raise InputError(
        f"{location}: values of type {type(value).__name__} cannot mark a position. "
        "Choose a growing column of numbers, timestamps, dates or text."
    )


def decode_position(position: str) -> object:
    """Return the value that `encode_position` wrote."""
    name, _, text = position.partition(":")
    try:
        _, parse = _TYPES[name]
        return parse(text)
    except (KeyError, ValueError, ArithmeticError):
        raise InputError(
            f"{position!r} is not a position in a database table. Pass one from an earlier read, or none."
        ) from None
