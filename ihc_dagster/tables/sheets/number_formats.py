"""Excel's stored numbers as the user sees them, short of rounding anything away."""

import datetime as dt
import math
import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from operator import eq, ge, gt, le, lt, ne

from ihc_dagster.tables.kinds import TYPED, Kind, typed_text

Formatter = Callable[[str], str]

# The formats that a workbook refers to by number only. Which date format it is does not matter here.
BUILT_IN = {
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
_ZERO, _IF_ANY = range(2)  # The places of a mask: `0` and `#`.
_LONGEST_SPAN = 1000  # Days. Under a time's format, more is a date with its time.
_DAY_MILLISECONDS = 86_400_000
_LAST_DAY = 2_958_466  # The end of 9999.


def formatter(code: str, *, from_1904: bool) -> Formatter:
    """The function that turns a stored number into a cell, for the number format `code`."""
    if condition := _CONDITION.search(first := code.partition(";")[0]):
        own, other = (
            formatter(c, from_1904=from_1904) for c in (_CONDITION.sub("", first), code.partition(";")[2])
        )
        holds, bound = _COMPARE[condition[1]], float(condition[2])
        return lambda stored: (own if holds(float(stored), bound) else other)(stored)
    bare = _DECORATION.sub("", code).partition(";")[0].lower()
    if re.search(r"\[(h+|m+|s+)\]", code, re.IGNORECASE):
        return _duration
    if re.search("[dy]", bare) or ("m" in bare and not re.search("[hs]", bare)):
        return partial(_date, from_1904)
    if re.search("[hs]", bare):
        return partial(_time, from_1904)
    if "e" in bare or "/" in bare:
        return general
    if mask := _digit_mask(code.partition(";")[0]):
        return partial(_masked, mask)
    decimals = re.search(r"\.(0+)", bare)
    if decimals or "%" in bare:
        return partial(_fixed, len(decimals[1]) if decimals else 0, "%" * ("%" in bare))
    return general


def general(stored: str) -> str:
    """Whole numbers in full, and others to the 15 digits that Excel shows."""
    if stored.isdigit():
        return TYPED[Kind.WHOLE](stored)
    value = float(stored)
    if not math.isfinite(value) or not (value == 0 or 1e-20 < abs(value) < 1e30):
        return TYPED[Kind.FLOAT](repr(value))
    text = format(Decimal(repr(value) if value.is_integer() else f"{value:.15g}").normalize() + 0, "f")
    return TYPED[Kind.FLOAT if "." in text else Kind.WHOLE](text)


def _digit_mask(code: str) -> list[str | int] | None:
    """The parts of a format like `00000-0000` or `0####`: places, and the text between them."""
    parts: list[str | int] = []
    for quoted, escaped, plain, other in _MASK_TOKEN.findall(code):
        if other or (plain == "#" and _ZERO not in parts):  # `# ##0` only groups thousands.
            return None
        parts.append({"0": _ZERO, "#": _IF_ANY}.get(plain, quoted or escaped or plain))
    return parts if sum(isinstance(part, int) for part in parts) > 1 else None


def _masked(mask: list[str | int], stored: str) -> str:
    text = general(stored)
    if not text.isdigit():
        return text
    digits, first, shown = list(text), mask.index(_ZERO), []
    for at, part in reversed(list(enumerate(mask))):
        if isinstance(part, str):
            shown.append(part)
        elif at == first:  # It takes any digits that the mask has no room for.
            shown.append("".join(digits) or "0")
        else:
            shown.append(digits.pop() if digits else "0" * (part == _ZERO))
    return TYPED[Kind.WHOLE]("".join(reversed(shown)).strip())


def _fixed(decimals: int, percent: str, stored: str) -> str:
    text = general(stored)
    if not re.fullmatch(r"[-\d.]+", text):
        return text
    whole, _, fraction = format(Decimal(text).scaleb(2 if percent else 0), "f").partition(".")
    return TYPED[Kind.FLOAT](
        f"{whole}.{fraction.rstrip('0').ljust(decimals, '0')}".removesuffix(".") + percent
    )


def _span(stored: str) -> dt.timedelta:
    return dt.timedelta(milliseconds=round(float(stored) * _DAY_MILLISECONDS))


def _date(from_1904: bool, stored: str) -> str:
    days = float(stored)
    if not 0 <= days < _LAST_DAY - 1_462 * from_1904:  # Excel itself shows #### here.
        return general(stored)
    # Excel counts a 29 February 1900 that never was.
    epoch = dt.datetime(1904, 1, 1) if from_1904 else dt.datetime(1899, 12, 31 if days < 60 else 30)
    moment = epoch + _span(stored)
    return typed_text(moment if days % 1 else moment.date())


def _time(from_1904: bool, stored: str) -> str:
    if 0 <= float(stored) < 1:
        return typed_text((dt.datetime.min + _span(stored)).time())
    return _duration(stored) if abs(float(stored)) < _LONGEST_SPAN else _date(from_1904, stored)


def _duration(stored: str) -> str:
    return typed_text(_span(stored)) if abs(float(stored)) < 1e8 else general(stored)
