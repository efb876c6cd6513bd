"""Numbers as people write them: with separators, a currency sign or a unit."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ihc_dagster.engine.text.folding import typed_plainly
from ihc_dagster.engine.text.vocabularies import entry

_QUANTITY = re.compile(
    r"(?P<sign>[-+]?)(?P<before>(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF) ?)?(?P<inner>-?)"
    r"(?P<digits>[0-9]{1,3}(?:[ '][0-9]{3})+(?:[.,][0-9]+)?|[0-9][0-9.,]{0,40}(?<![.,])|\.[0-9]{1,30})"
    r"(?P<exponent>[eE][-+]?[0-9]{1,2}(?![0-9]))?"
    r"(?P<after> ?(?:[%$€£¥₹₩₽]|°[CF]?|(?:fl\.? )?[^\W\d_]+[²³]?(?:/[^\W\d_]+)?\.?))?"
)
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{mark} '][0-9]{{2,3}})*[{mark} '][0-9]{{3}}|[0-9]*")
    for mark in ".,"
}
_SIGNS = {"€": "EUR", "£": "GBP", "percent": "%", "pct": "%"}


class Quantity(NamedTuple):
    values: dict[str, Decimal]
    """By the decimal mark under which it can be read."""
    unit: str
    """One name for all the spellings of it; empty for none."""
    before: str
    digits: str
    after: str

    def value(self, mark: str | None = None) -> Decimal | None:
        """None where the decimal mark decides it, and is not given."""
        if mark in self.values:
            return self.values[mark]
        readings = set(self.values.values())
        return readings.pop() if len(readings) == 1 else None


@lru_cache(maxsize=1 << 14)
def quantity(text: str) -> Quantity | None:
    """
    >>> quantity("12.0 OZ.").unit, quantity("1,5").value(), quantity("1,200").value()
    ('mass-ounce', Decimal('1.5'), None)
    """
    found = _QUANTITY.fullmatch(typed_plainly(text))
    if not found or (found["sign"] and found["inner"]):
        return None
    values, sign = {}, "-" * ("-" in found["sign"] + found["inner"])
    for mark, other in ((".", ","), (",", ".")):
        whole, _, fraction = found["digits"].partition(mark)
        if _GROUPED[other].fullmatch(whole) and (fraction.isdecimal() or mark not in found["digits"]):
            values[mark] = Decimal(f"{sign}{re.sub('[^0-9]', '', whole)}.{fraction}{found['exponent'] or ''}")
    before, after = found["before"] or "", found["after"] or ""
    unit = " ".join(_unit(part.strip()) for part in (before, after) if part)
    return Quantity(values, unit, before, found["digits"], after) if values else None


def _unit(text: str) -> str:
    # A capital makes another unit of a short one: 5 M are no 5 m, and 5 Mg no 5 mg.
    capital_matters = len(text.rstrip(".")) < 3 and text.startswith(("M", "G", "T", "S", "C"))
    known = None if capital_matters else entry("unit", text)
    return (
        known.standard
        if known
        else _SIGNS.get(text.lower(), text.rstrip(".") if len(text) < 4 else text.lower())
    )


def is_unit(unit: str) -> bool:
    """Tell whether what stands beside a number is a known unit or currency, and not any letters.

    >>> [is_unit(quantity(text).unit) for text in ("3 months", "5%", "$4", "17 xq", "17")]
    [True, True, True, False, False]
    """
    return bool(re.search(r"[-%$¥₹₩₽]|USD|EUR|GBP|CHF", unit))  # A unit's name is such as `mass-ounce`.


def shortest(value: Decimal) -> str:
    """
    >>> shortest(Decimal("12.00")), shortest(Decimal("1.2E+3")), shortest(Decimal("-0.0"))
    ('12', '1200', '0')
    """
    text = format(value, "f")
    return "0" if not value else text.rstrip("0").rstrip(".") if "." in text else text
