"""Reading numbers as people type them: with separators, a currency sign or a unit."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ihc_dagster.engine.text.folding import normalize_text
from ihc_dagster.engine.text.vocabularies import find_entry

_QUANTITY = re.compile(
    r"(?P<sign>[-+]?)(?P<before>(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF) ?)?(?P<inner>-?)"
    r"(?P<digits>[0-9]{1,3}(?:[ '][0-9]{3})+(?:[.,][0-9]+)?|[0-9][0-9.,]{0,40}(?<![.,])|\.[0-9]{1,30})"
    r"(?P<exponent>[eE][-+]?[0-9]{1,2}(?![0-9]))?"
    r"(?P<after> ?(?:[%$€£¥₹₩₽]|°[CF]?|(?:fl\.? )?[^\W\d_]+[²³]?(?:/[^\W\d_]+)?\.?))?"
)
_WHOLE_PART = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{mark} '][0-9]{{2,3}})*[{mark} '][0-9]{{3}}|[0-9]*")
    for mark in ".,"
}
"""By thousands separator: the digits before the decimal mark, grouped or not."""
_UNIT_SYNONYMS = {"€": "EUR", "£": "GBP", "percent": "%", "pct": "%"}


class Quantity(NamedTuple):
    """A number with its unit, and the three pieces of text that it was typed as."""

    values: dict[str, Decimal]
    """The number, by each decimal mark under which it can be read. `1,200` has two readings."""
    unit: str
    """One name for all spellings of the unit; empty for none."""
    before: str
    digits: str
    after: str

    def value(self, mark: str | None = None) -> Decimal | None:
        """Return the number, or None if it depends on the decimal mark and `mark` does not settle that."""
        if mark in self.values:
            return self.values[mark]
        readings = set(self.values.values())
        return readings.pop() if len(readings) == 1 else None


@lru_cache(maxsize=1 << 14)
def parse_quantity(text: str) -> Quantity | None:
    """Read a text as a number with an optional unit, or return None if it is something else.

    >>> parse_quantity("12.0 OZ.").unit, parse_quantity("1,5").value(), parse_quantity("1,200").value()
    ('mass-ounce', Decimal('1.5'), None)
    """
    match = _QUANTITY.fullmatch(normalize_text(text))
    if not match or (match["sign"] and match["inner"]):  # -$4 and $-4 are numbers, and -$-4 is not.
        return None
    sign = "-" if "-" in (match["sign"], match["inner"]) else ""
    digits = match["digits"]
    exponent = match["exponent"] or ""
    values = {}
    for decimal_mark, thousands_mark in ((".", ","), (",", ".")):
        whole, has_mark, fraction = digits.partition(decimal_mark)
        if _WHOLE_PART[thousands_mark].fullmatch(whole) and (fraction.isdecimal() or not has_mark):
            ungrouped = re.sub("[^0-9]", "", whole)
            values[decimal_mark] = Decimal(f"{sign}{ungrouped}.{fraction}{exponent}")
    before = match["before"] or ""
    after = match["after"] or ""
    unit = " ".join(_unit_name(affix.strip()) for affix in (before, after) if affix)
    return Quantity(values, unit, before, digits, after) if values else None


def _unit_name(text: str) -> str:
    """Return the name that all spellings of this unit share."""
    # A capital makes another unit of a short one: 5 M are not 5 m, and 5 Mg are not 5 mg.
    capital_matters = len(text.rstrip(".")) < 3 and text.startswith(("M", "G", "T", "S", "C"))
    entry = None if capital_matters else find_entry("unit", text)
    if entry:
        return entry.standard
    if text.lower() in _UNIT_SYNONYMS:
        return _UNIT_SYNONYMS[text.lower()]
    return text.rstrip(".") if len(text) < 4 else text.lower()


def is_unit(unit: str) -> bool:
    """Tell whether what stands beside a number is a known unit or currency, and not any letters.

    >>> [is_unit(parse_quantity(text).unit) for text in ("3 months", "5%", "$4", "17 xq", "17")]
    [True, True, True, False, False]
    """
    return bool(re.search(r"[-%$¥₹₩₽]|USD|EUR|GBP|CHF", unit))  # A unit's name is such as `mass-ounce`.


def format_number(value: Decimal) -> str:
    """Write a number without an exponent, and without zeros at the end of its fraction.

    >>> format_number(Decimal("12.00")), format_number(Decimal("1.2E+3")), format_number(Decimal("-0.0"))
    ('12', '1200', '0')
    """
    if not value:
        return "0"
    text = format(value, "f")
    return text.rstrip("0").rstrip(".") if "." in text else text
