"""Cells for JSON and Excel, where each cell has its own type.

A cell is written as the kind that it came in. If a repair has made it no longer fit that kind, it is text.
"""

import datetime as dt
import json
import re
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from ihc_dagster.tables.kinds import CellKind
from ihc_dagster.tables.writing.restoring import parse_duration

_NUMBERS = (CellKind.WHOLE, CellKind.FLOAT, CellKind.DECIMAL)
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_FIXED = re.compile(r"-?(?:0|[1-9][0-9]*)(\.[0-9]+)?(%?)")
_MASKED = re.compile(r"[(+]?[0-9][-0-9 ()]*")
_EXCEL_DIGITS = 15
_GENERAL_LIMIT = 1e11  # From here on, the format General shows an exponent.
_DAY_SECONDS = 86_400
_FIRST_DAY = dt.datetime(1900, 3, 1)  # Excel's calendar is wrong before it.


class ExcelCell(NamedTuple):
    """A value that is not text, and the number format to show it in."""

    value: float | bool | dt.datetime
    code: str


def json_value(text: str, kind: int) -> str:
    """Return a cell as JSON text.

    >>> json_value("2.50", CellKind.FLOAT), json_value("n/a", CellKind.FLOAT)
    ('2.50', '"n/a"')
    """
    if kind == CellKind.NULL or (not text and kind == CellKind.FLOAT):
        return "null"
    if kind in _NUMBERS and _JSON_NUMBER.fullmatch(text):
        return text
    if kind == CellKind.BOOLEAN and text.lower() in ("true", "false"):
        return text.lower()
    with suppress(ValueError):
        if kind == CellKind.NESTED and "\n" not in text and isinstance(json.loads(text), list | dict):
            return text
    return json.dumps(text, ensure_ascii=False)


def excel_value(text: str, kind: int) -> str | ExcelCell:
    """Return a cell with a number format under which it reads as the same text, or else the text itself.

    >>> excel_value("01234", CellKind.WHOLE)
    ExcelCell(value=1234.0, code='00000')
    """
    with suppress(ValueError):
        if kind in _NUMBERS:
            return _excel_number(text)
        if kind == CellKind.BOOLEAN and text.lower() in ("true", "false"):
            return ExcelCell(text.lower() == "true", "General")
        if kind in (CellKind.DATE, CellKind.MOMENT):
            return _excel_date(text)
        if kind in (CellKind.TIME, CellKind.DURATION):
            seconds = parse_duration(text)
            if seconds >= 0 and not seconds * 1000 % 1:  # Excel keeps whole milliseconds.
                return ExcelCell(
                    float(seconds) / _DAY_SECONDS, "hh:mm:ss" if kind == CellKind.TIME else "[h]:mm:ss"
                )
    return text


def _excel_date(text: str) -> str | ExcelCell:
    """Excel has no zones, no early dates, and nothing finer than milliseconds. Such times stay text."""
    moment = dt.datetime.fromisoformat(text)
    has_nanoseconds = len(text) > len("2025-03-01 08:00:00.000000")
    if moment.tzinfo or moment < _FIRST_DAY or moment.microsecond % 1000 or has_nanoseconds:
        return text
    return ExcelCell(moment, "yyyy-mm-dd hh:mm:ss" if " " in text else "yyyy-mm-dd")


def _excel_number(text: str) -> str | ExcelCell:
    """Build a format that shows the number as it is written. One that would lose digits stays text."""
    if fixed := _FIXED.fullmatch(text):  # 2.50, or 12%
        fraction = fixed[1] or ""
        percent_sign = fixed[2]
        value = Decimal(text.removesuffix("%")).scaleb(-2 if percent_sign else 0)
        fits_general = not percent_sign and not fraction.endswith("0") and abs(value) < _GENERAL_LIMIT
        code = "General" if fits_general else "0" + re.sub(r"\d", "0", fraction) + percent_sign
    elif _MASKED.fullmatch(text):  # 01234, or (555) 010-0199
        value = Decimal(re.sub(r"\D", "", text))
        escaped = re.sub(r"(\D)", r"\\\1", text)
        code = re.sub(r"\d", "0", escaped)
    elif _JSON_NUMBER.fullmatch(text) and abs(float(text)) < 1e307:  # 1.5e-30
        value = Decimal(text)
        code = "General"
    else:
        return text
    # Excel shows 15 digits, and keeps no more once the file is saved. An id must not lose any.
    is_short = len(value.normalize().as_tuple().digits) <= _EXCEL_DIGITS
    is_whole = value == value.to_integral_value()
    if is_short or (not is_whole and Decimal(repr(float(value))) == value):
        return ExcelCell(float(value), code)
    return text
