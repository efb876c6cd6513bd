"""Excel's stored numbers as the user sees them, short of rounding anything away.

A workbook stores dates, times and postcodes as plain numbers. Only a cell's *format code* tells them apart:

>>> [formatter(code, from_1904=False)("1234") for code in ("00000", "0.00", "yyyy-mm-dd")]
['01234', '1234.00', '1903-05-18']
"""

import datetime as dt
import math
import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from operator import eq, ge, gt, le, lt, ne

from ihc_dagster.tables.kinds import TYPED_TEXT, CellKind, typed_text

Formatter = Callable[[str], str]

# The formats that a workbook refers to by number only. Which date format it is does not matter here.
BUILT_IN_FORMATS = {
    9: "0%",
    10: "0.00%",
    46: "[h]:mm:ss",
    **dict.fromkeys((2, 4, 7, 8, 39, 40, 43, 44), "0.00"),
    **dict.fromkeys((*range(14, 18), 22, *range(27, 32), 36, *range(50, 59)), "yyyy-mm-dd"),
    **dict.fromkeys((*range(18, 22), *range(32, 36), 45, 47), "hh:mm:ss"),
}
_DECORATION = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|general', re.IGNORECASE)
_MASK_TOKEN = re.compile(r'"([^"]*)"|\\(.)|([-0# ()+])|\[[^\]]*\]|(.)')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?\d+(?:\.\d+)?)\]")
_COMPARE = {"<": lt, "<=": le, ">": gt, ">=": ge, "=": eq, "<>": ne}
_ZERO_PLACE = 0  # `0` in a mask: a digit, or else a zero.
_OPTIONAL_PLACE = 1  # `#` in a mask: a digit, or else nothing.
_MAX_DURATION_DAYS = 1000  # Under a time's format, more is a date with its time.
_DAYS_UNTIL_1904 = 1_462
_DAY_MILLISECONDS = 86_400_000
_LAST_DAY = 2_958_466  # The end of 9999.


def formatter(code: str, *, from_1904: bool) -> Formatter:
    """Return the function that turns a stored number into a cell, for this format code.

    Args:
        code: Sections separated by `;`. Only the first counts, unless it has a condition such as `[<100]`.
        from_1904: The workbook counts days from 1904, as old Macs did, and not from 1900.
    """
    first_section, _, other_sections = code.partition(";")
    if condition := _CONDITION.search(first_section):
        if_met = formatter(_CONDITION.sub("", first_section), from_1904=from_1904)
        otherwise = formatter(other_sections, from_1904=from_1904)
        compare = _COMPARE[condition[1]]
        bound = float(condition[2])
        return lambda stored: if_met(stored) if compare(float(stored), bound) else otherwise(stored)

    symbols = _DECORATION.sub("", code).partition(";")[0].lower()
    has_time = re.search("[hs]", symbols) is not None
    if re.search(r"\[(h+|m+|s+)\]", code, re.IGNORECASE):
        return _format_duration
    if re.search("[dy]", symbols) or ("m" in symbols and not has_time):  # `m` is a month or a minute.
        return partial(_format_date, from_1904)
    if has_time:
        return partial(_format_time, from_1904)
    if "e" in symbols or "/" in symbols:  # Exponents and fractions would round.
        return general
    if mask := _digit_mask(first_section):
        return partial(_format_masked, mask)
    zeros = re.search(r"\.(0+)", symbols)
    is_percent = "%" in symbols
    if zeros or is_percent:
        return partial(_format_fixed, len(zeros[1]) if zeros else 0, is_percent)
    return general


def general(stored: str) -> str:
    """Format as Excel's General does: whole numbers in full, and others to the 15 digits that it shows."""
    if stored.isdigit():
        return TYPED_TEXT[CellKind.WHOLE](stored)
    value = float(stored)
    if not math.isfinite(value) or not (value == 0 or 1e-20 < abs(value) < 1e30):
        return TYPED_TEXT[CellKind.FLOAT](repr(value))
    digits = repr(value) if value.is_integer() else f"{value:.15g}"
    text = format(Decimal(digits).normalize() + 0, "f")  # Adding 0 turns -0 into 0.
    return TYPED_TEXT[CellKind.FLOAT if "." in text else CellKind.WHOLE](text)


def _digit_mask(code: str) -> list[str | int] | None:
    """Split a code like `00000-0000` or `0####` into places and the text between them, if it is one."""
    parts: list[str | int] = []
    for quoted, escaped, plain, other in _MASK_TOKEN.findall(code):
        if other or (plain == "#" and _ZERO_PLACE not in parts):  # `# ##0` only groups thousands.
            return None
        parts.append({"0": _ZERO_PLACE, "#": _OPTIONAL_PLACE}.get(plain, quoted or escaped or plain))
    return parts if sum(isinstance(part, int) for part in parts) > 1 else None


def _format_masked(mask: list[str | int], stored: str) -> str:
    """Put a whole number's digits into the places of a mask, from the right."""
    text = general(stored)
    if not text.isdigit():
        return text
    digits = list(text)
    first_place = mask.index(_ZERO_PLACE)
    pieces = []
    for position, part in reversed(list(enumerate(mask))):
        if isinstance(part, str):
            pieces.append(part)
        elif position == first_place:  # It takes any digits that the mask has no room for.
            pieces.append("".join(digits) or "0")
        elif digits:
            pieces.append(digits.pop())
        elif part == _ZERO_PLACE:
            pieces.append("0")
    return TYPED_TEXT[CellKind.WHOLE]("".join(reversed(pieces)).strip())


def _format_fixed(min_decimals: int, is_percent: bool, stored: str) -> str:
    """Pad a number to so many decimals. Unlike Excel, keep any further ones."""
    text = general(stored)
    if not re.fullmatch(r"[-\d.]+", text):
        return text
    number = Decimal(text).scaleb(2 if is_percent else 0)
    whole, _, fraction = format(number, "f").partition(".")
    fraction = fraction.rstrip("0").ljust(min_decimals, "0")
    text = f"{whole}.{fraction}" if fraction else whole
    return TYPED_TEXT[CellKind.FLOAT](f"{text}%" if is_percent else text)


def _to_timedelta(stored: str) -> dt.timedelta:
    return dt.timedelta(milliseconds=round(float(stored) * _DAY_MILLISECONDS))


def _format_date(from_1904: bool, stored: str) -> str:
    days = float(stored)
    last_day = _LAST_DAY - _DAYS_UNTIL_1904 if from_1904 else _LAST_DAY
    if not 0 <= days < last_day:  # Excel itself shows #### here.
        return general(stored)
    # Excel counts a 29 February 1900 that never was.
    epoch = dt.datetime(1904, 1, 1) if from_1904 else dt.datetime(1899, 12, 31 if days < 60 else 30)
    moment = epoch + _to_timedelta(stored)
    return typed_text(moment if days % 1 else moment.date())


def _format_time(from_1904: bool, stored: str) -> str:
    """Write less than a day as a time of day, more as a duration, and far more as a date."""
    if 0 <= float(stored) < 1:
        return typed_text((dt.datetime.min + _to_timedelta(stored)).time())
    return (
        _format_duration(stored)
        if abs(float(stored)) < _MAX_DURATION_DAYS
        else _format_date(from_1904, stored)
    )


def _format_duration(stored: str) -> str:
    return typed_text(_to_timedelta(stored)) if abs(float(stored)) < 1e8 else general(stored)
