"""The notation of a column that holds numbers, with or without a unit."""

import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import DistinctValues, TextCounts, Trait
from ihc_dagster.engine.spellings.keyers.keyer import KeyCollision
from ihc_dagster.engine.spellings.notations.notation import Notation
from ihc_dagster.engine.text.quantities import Quantity, format_number, parse_quantity

_LEADING_ZERO = re.compile("0[0-9]")


def _decimal_mark(values: TextCounts) -> str:
    """Return the decimal mark of most rows, among the numbers that can be read under only one."""
    rows_by_mark = Counter[str]()
    for text, rows in values:
        number = parse_quantity(text)
        if number and len(number.values) == 1:
            [mark] = number.values
            rows_by_mark[mark] += rows
    return "," if rows_by_mark[","] > rows_by_mark["."] else "."


def _usual_among_numbers(
    values: DistinctValues, trait_of: Callable[[Quantity], Trait | None], power: float = 1
) -> Trait | None:
    """Return `values.usual_trait` for a trait that only numbers show."""

    def trait_of_text(text: str) -> Trait | None:
        number = parse_quantity(text)
        return trait_of(number) if number else None

    return values.usual_trait(trait_of_text, power)


class NumberNotation(Notation):
    """Takes `1,200` and `1200.0` for the same, and learns how the column usually writes a number."""

    reason = "is the same number in another format"

    def __init__(self, values: DistinctValues) -> None:
        texts = [text for text, _ in values.frequent]
        numbers = list(filter(None, map(parse_quantity, texts)))
        self._mark = _decimal_mark(values.frequent)
        self._affixes = _usual_among_numbers(values, lambda number: (number.before, number.after))
        """The usual texts before and after the digits."""

        # A bare number is taken to have the unit, if most have it. A percent sign is not a unit: it scales.
        units = {number.unit for number in numbers} - {""}
        has_one_unit = len(units) == 1 and units != {"%"} and any(self._affixes or ())
        self._implied_unit = units.pop() if has_one_unit else ""
        self.name = "number", self._mark, self._implied_unit

        self._mark_is_proven = any(
            self._mark in number.digits and list(number.values) == [self._mark] for number in numbers
        )
        self._decimals = _usual_among_numbers(values, self._count_decimals, power=0.5)
        self._pads_decimals = _usual_among_numbers(values, self._is_padded) is not False
        self._groups_thousands = _usual_among_numbers(values, self._is_grouped)
        self._integer_width = values.usual_trait(lambda text: len(text) if text.isdecimal() else None)
        self._has_leading_zeros = any(map(_LEADING_ZERO.match, texts))

    def _count_decimals(self, number: Quantity) -> int:
        return len(number.digits.partition(self._mark)[2])

    def _is_padded(self, number: Quantity) -> bool | None:
        """Tell whether zeros fill a number to the usual decimals; None if it has as many without them."""
        fraction = number.digits.partition(self._mark)[2]
        if len(fraction.rstrip("0")) >= (self._decimals or 0):
            return None
        return len(fraction) == self._decimals

    def _is_grouped(self, number: Quantity) -> bool | None:
        """Tell whether a number's thousands are marked; None if it has no thousands."""
        whole = number.digits.partition(self._mark)[0]
        return not whole.isdecimal() if len(whole) > 3 else None

    def key(self, text: str) -> tuple[str, str] | None:
        number = parse_quantity(text)
        if number is None:
            return None
        value = number.value(self._mark)
        return None if value is None else (format_number(value), number.unit or self._implied_unit)

    def prior_odds(self, collision: KeyCollision) -> float:
        first, second = map(parse_quantity, collision.texts)
        if not first or not second:
            return priors.DOUBTFUL
        if first.unit and second.unit:
            return priors.VERY_LIKELY
        if first.unit or second.unit:
            # A currency or a known unit, whose name is such as `mass-ounce`, may be left out. 12A is not 12.
            is_known_unit = first.before or second.before or "-" in first.unit + second.unit
            return priors.LIKELY if is_known_unit else 0
        return self._odds_of_bare_numbers(first.digits, second.digits)

    def _odds_of_bare_numbers(self, first: str, second: str) -> float:
        if first == second:  # +1 and 1
            return priors.DOUBTFUL
        short, long = sorted((first, second), key=len)
        if _LEADING_ZERO.match(long):  # 1 and 01 may well be two codes; 2108 is a zip code without its zero.
            lost_its_zero = len(short) > 2 and len(long) == self._integer_width
            return priors.LIKELY if lost_its_zero else priors.UNLIKELY
        may_be_versions = self._mark in short and long.startswith(short) and not self.is_usual(long)  # 1.10
        may_be_thousands = long.startswith(f"{short}{self._mark}000")  # 1 and 1.000
        return priors.DOUBTFUL if may_be_versions or may_be_thousands else priors.LIKELY

    def is_usual(self, text: str) -> bool:
        number = parse_quantity(text)
        if not number or (number.before, number.after) != self._affixes or self._mark not in number.values:
            return False
        if text.isdecimal() and not self._decimals and not self._groups_thousands:
            return len(text) == self._integer_width or not self._has_leading_zeros
        if self._pads_decimals:
            has_usual_decimals = self._count_decimals(number) == self._decimals
        else:
            has_usual_decimals = not self._is_padded(number)
        return has_usual_decimals and self._is_grouped(number) in (None, self._groups_thousands)

    def in_usual_format(self, text: str) -> str:
        """Respell only the decimal mark and the unit, and add zeros. The digits are data, and stay."""
        return self._with_usual_unit(self._with_usual_mark(text))

    def _with_usual_mark(self, text: str) -> str:
        """Turn `3,5` into `3.5` in a column with decimal points, and the reverse."""
        number = parse_quantity(text) if self._mark_is_proven else None
        if number and self._mark not in number.values and re.fullmatch(r"\d+[.,]\d+", number.digits):
            return text.replace(number.digits, re.sub("[.,]", self._mark, number.digits))
        return text

    def _with_usual_unit(self, text: str) -> str:
        """Turn `8 OZ` into `8.0 oz.` in a column of values such as `12.0 oz.`."""
        number = parse_quantity(text)
        before, after = self._affixes or ("", "")
        usual = parse_quantity(f"{before}1{after}")
        if not number or not usual or not number.unit or number.unit != usual.unit:
            return text
        if before or not text[:1].isdecimal():
            return text
        if number.after.rstrip("s") == after.rstrip("s") or number.value() == 1:  # 1 year, 2 years
            return text
        digits = number.digits
        if self._decimals and digits.isdecimal() and digits == format_number(Decimal(digits)):
            digits += self._mark + "0" * self._decimals
        return digits + after
