"""One cell in a format where each cell has its own type. What no longer fits its kind is text."""

import datetime as dt
import json
import re
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from ihc_dagster.tables.kinds import Kind
from ihc_dagster.tables.writing.restoring import parse_span

_NUMBERS = (Kind.WHOLE, Kind.FLOAT, Kind.DECIMAL)
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_FIXED = re.compile(r"-?(?:0|[1-9][0-9]*)(\.[0-9]+)?(%?)")
_MASKED = re.compile(r"[(+]?[0-9][-0-9 ()]*")
_EXCEL_DIGITS = 15
_FIRST_DAY = dt.datetime(1900, 3, 1)  # Excel's calendar is wrong before it.


class Formatted(NamedTuple):
    value: float | bool | dt.datetime
    code: str


def json_value(text: str, kind: int) -> str:
    if kind == Kind.NULL or (not text and kind == Kind.FLOAT):
        return "null"
    if kind in _NUMBERS and _JSON_NUMBER.fullmatch(text):
        return text
    if kind == Kind.BOOLEAN and text.lower() in ("true", "false"):
        return text.lower()
    with suppress(ValueError):
        if kind == Kind.NESTED and "\n" not in text and isinstance(json.loads(text), list | dict):
            return text
    return json.dumps(text, ensure_ascii=False)


def excel_value(text: str, kind: int) -> str | Formatted:
    """With a number format under which it reads as the same text."""
    with suppress(ValueError):
        if kind in _NUMBERS:
            return _number(text)
        if kind == Kind.BOOLEAN and text.lower() in ("true", "false"):
            return Formatted(text.lower() == "true", "General")
        if kind in (Kind.DATE, Kind.MOMENT):
            moment = dt.datetime.fromisoformat(text)
            if (
                not moment.tzinfo
                and moment >= _FIRST_DAY
                and not moment.microsecond % 1000
                and len(text) <= 26
            ):
                return Formatted(moment, "yyyy-mm-dd" + " hh:mm:ss" * (" " in text))
        if (
            kind in (Kind.TIME, Kind.DURATION)
            and (seconds := parse_span(text)) >= 0
            and not seconds * 1000 % 1
        ):
            return Formatted(float(seconds) / 86_400, "hh:mm:ss" if kind == Kind.TIME else "[h]:mm:ss")
    return text


def _number(text: str) -> str | Formatted:
    if fixed := _FIXED.fullmatch(text):
        fraction, percent = fixed[1] or "", fixed[2]
        value = Decimal(text.removesuffix("%")).scaleb(-2 * len(percent))
        plain = not percent and not fraction.endswith("0") and abs(value) < 1e11
        code = "General" if plain else "0" + re.sub(r"\d", "0", fraction) + percent
    elif _MASKED.fullmatch(text):
        value, code = Decimal(re.sub(r"\D", "", text)), re.sub(r"\d", "0", re.sub(r"(\D)", r"\\\1", text))
    elif _JSON_NUMBER.fullmatch(text) and abs(float(text)) < 1e307:
        value, code = Decimal(text), "General"
    else:
        return text
    # Excel shows 15 digits, and keeps no more once the file is saved. An id must not lose any.
    whole = value == value.to_integral_value()
    exact = len(value.normalize().as_tuple().digits) <= _EXCEL_DIGITS or (
        not whole and Decimal(repr(float(value))) == value
    )
    return Formatted(float(value), code) if exact else text
