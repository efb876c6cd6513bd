"""How far a growing column has been read, as text that gives back the same typed value."""

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from uuid import UUID

from ihc_dagster.errors import InputError

# A datetime is also a date, so it comes first.
_KINDS: dict[str, tuple[type, Callable[[str], object]]] = {
    "integer": (int, int),
    "float": (float, float),
    "decimal": (Decimal, Decimal),
    "timestamp": (dt.datetime, dt.datetime.fromisoformat),
    "date": (dt.date, dt.date.fromisoformat),
    "time": (dt.time, dt.time.fromisoformat),
    "uuid": (UUID, UUID),
    "text": (str, str),
}
_UUID = re.compile(r"[0-9a-f]{8}-?[0-9a-f]{4}-?([1-58])[0-9a-f]{3}-?[0-9a-f]{4}-?[0-9a-f]{12}", re.IGNORECASE)
"""Those of every version but 6 and 7, which begin with the time."""


def encode_position(value: object, place: str) -> str:
    if isinstance(value, UUID | str) and (found := _UUID.fullmatch(str(value))):
        raise InputError(
            f"{place}: UUIDs of version {found[1]} come in no order, so most new rows would never be read."
            " Choose a growing column of numbers, timestamps or dates."
        )
    for name, (kind, _) in _KINDS.items():
        if isinstance(value, kind) and not isinstance(value, bool):
            return f"{name}:{value}"
    raise InputError(
        f"{place}: values of type {type(value).__name__} cannot mark a position. "
        "Choose a growing column of numbers, timestamps, dates or text."
    )


def decode_position(position: str) -> object:
    name, _, text = position.partition(":")
    try:
        return _KINDS[name][1](text)
    except (KeyError, ValueError, ArithmeticError):
        raise InputError(
            f"{position!r} is not a position in a database table. Pass one from an earlier read, or none."
        ) from None
