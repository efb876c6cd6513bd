"""Columns that mostly hold one vocabulary's names, numbers, or dates."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable
from decimal import Decimal

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Values
from ihc_dagster.engine.spellings.ways import case
from ihc_dagster.engine.spellings.ways.way import Pair, Way
from ihc_dagster.engine.text import dates
from ihc_dagster.engine.text.folding import plainest
from ihc_dagster.engine.text.quantities import Quantity, quantity, shortest
from ihc_dagster.engine.text.vocabularies import VOCABULARIES, entries


class Notation(ABC):
    name: Hashable
    """Notations of one name give the same keys."""
    reason: str
    kind = "format"

    @property
    def way(self) -> Way:
        return Way(self.reason, self.key, self.odds, self.kind)

    def keys(self, vocabulary: Vocabulary) -> Ints:
        return vocabulary.keys(self.name, self.key)

    @abstractmethod
    def key(self, text: str) -> Hashable | None: ...

    def odds(self, pair: Pair) -> float:
        return priors.HABIT

    @abstractmethod
    def is_usual(self, text: str) -> bool:
        """Whether it is in the column's main format."""

    def in_usual_format(self, text: str) -> str:
        """For a thing that the column does not have in that format."""
        return text


class Names(Notation):
    kind = "spelling"

    def __init__(self, column: Values, vocabulary: str) -> None:
        self.name, self._entries = vocabulary, entries(vocabulary)
        self.reason = (
            "means the same"
            if vocabulary == "boolean"
            else f"names the same {vocabulary.replace('us-', 'US ')}"
        )
        self._style = column.usual(self._style_of)

    def _style_of(self, text: str) -> str | None:
        found = self._entries.get(plainest(text))
        return found and found.style

    def key(self, text: str) -> str | None:
        found = self._entries.get(plainest(text))
        return found and found.standard

    def odds(self, pair: Pair) -> float:
        """Two bare letters may come from any code list: F and N are both false, or female and not known."""
        first, second = map(plainest, pair.texts)
        if first == second and self.name == "unit":  # mm and Mm
            return 0
        if first == second:  # The ways of folding have heard it.
            return priors.DOUBTFUL if case.odds(pair) == priors.DOUBTFUL else priors.HABIT
        return priors.DOUBTFUL if len(first) == len(second) == 1 else priors.HABIT

    def is_usual(self, text: str) -> bool:
        return self._style_of(text) == self._style


class Numbers(Notation):
    reason = "is the same number in another format"

    def __init__(self, column: Values) -> None:
        found = [each for text, _ in column.common if (each := quantity(text))]
        marks = Counter[str]()
        for text, rows in column.common:
            if (each := quantity(text)) and len(each.values) == 1:
                marks[next(iter(each.values))] += rows
        self._mark = "," if marks[","] > marks["."] else "."
        self._affixes = column.usual(lambda text: (q := quantity(text)) and (q.before, q.after))
        units = {each.unit for each in found} - {""}
        # A bare number is taken to have the unit, if most have it. A percent sign is no unit: it scales.
        self._unit = units.pop() if len(units) == 1 and units != {"%"} and any(self._affixes or ()) else ""
        self.name = "number", self._mark, self._unit
        self._has_decimals = any(
            self._mark in each.digits and list(each.values) == [self._mark] for each in found
        )
        self._decimals = column.usual(lambda text: (q := quantity(text)) and self._places(q), power=0.5)
        self._pads = column.usual(lambda text: (q := quantity(text)) and self._padding(q)) is not False
        self._width = column.usual(lambda text: len(text) if text.isdecimal() else None)
        self._zero_led = any(re.match("0[0-9]", text) for text, _ in column.common)
        self._grouped = column.usual(lambda text: (q := quantity(text)) and self._grouping(q))

    def _places(self, found: Quantity) -> int:
        return len(found.digits.partition(self._mark)[2])

    def _padding(self, found: Quantity) -> bool | None:
        """Whether zeros fill it to the usual decimals; None where it has as many of its own."""
        fraction = found.digits.partition(self._mark)[2]
        return None if len(fraction.rstrip("0")) >= (self._decimals or 0) else len(fraction) == self._decimals

    def _grouping(self, found: Quantity) -> bool | None:
        """Whether its thousands are marked; None where it has none."""
        whole = found.digits.partition(self._mark)[0]
        return not whole.isdecimal() if len(whole) > 3 else None

    def key(self, text: str) -> tuple[str, str] | None:
        found = quantity(text)
        value = found and found.value(self._mark)
        return None if found is None or value is None else (shortest(value), found.unit or self._unit)

    def odds(self, pair: Pair) -> float:
        first, second = (quantity(text) for text in pair.texts)
        if not first or not second or (first.digits == second.digits and not first.unit + second.unit):
            return priors.DOUBTFUL  # +1 and 1
        if bool(first.unit) != bool(second.unit):  # 12A is no 12.
            named = first.before + second.before or "-" in first.unit + second.unit
            return priors.LIKELY if named else 0
        if first.unit:
            return priors.HABIT
        short, long = sorted((first.digits, second.digits), key=len)
        if re.match("0[0-9]", long):  # 1 and 01 may well be two codes; a zip code has lost its zero.
            return priors.LIKELY if len(short) > 2 and len(long) == self._width else priors.UNLIKELY
        versions = self._mark in short and long.startswith(short) and not self.is_usual(long)
        return priors.DOUBTFUL if versions or long.startswith(f"{short}{self._mark}000") else priors.LIKELY

    def is_usual(self, text: str) -> bool:
        found = quantity(text)
        if not found or (found.before, found.after) != self._affixes or self._mark not in found.values:
            return False
        if text.isdecimal() and not self._decimals and not self._grouped:
            return len(text) == self._width or not self._zero_led
        places = self._places(found) == self._decimals if self._pads else not self._padding(found)
        return places and self._grouping(found) in (None, self._grouped)

    def in_usual_format(self, text: str) -> str:
        """Only the decimal mark and the unit are spelled anew, and zeros added: digits are data."""
        found = quantity(text) if self._has_decimals else None
        if found and self._mark not in found.values and re.fullmatch(r"\d+[.,]\d+", found.digits):
            text = text.replace(found.digits, re.sub("[.,]", self._mark, found.digits))
        found, (before, after) = quantity(text), self._affixes or ("", "")
        usual = quantity(f"{before}1{after}")
        if not found or not usual or not found.unit or found.unit != usual.unit or not text[:1].isdecimal():
            return text
        if found.after.rstrip("s") == after.rstrip("s") or before or found.value() == 1:  # 1 year, 2 years
            return text
        zeros = (
            found.digits.isdecimal() and self._decimals and found.digits == shortest(Decimal(found.digits))
        )
        return found.digits + (self._mark + "0" * (self._decimals or 0) if zeros else "") + after


class Dates(Notation):
    name, reason = "date", "is the same date in another format"

    def __init__(self, column: Values) -> None:
        def layout(text: str) -> dates.Layout | None:
            found = dates.readings(text)
            return (
                found[0].layout if len(found) == 1 and found[0].date.month != 5 else None
            )  # May is any width.

        self._layout = column.usual(layout)
        self._padded = column.usual(lambda text: next((r.padded for r in self._usual_readings(text)), None))
        others = {layout(text) for text, _ in column.common} - {self._layout, None}
        if self._layout and any(
            o
            and o.gaps == self._layout.gaps
            and o.month == self._layout.month == "number"
            and "ymd" not in (o.order, self._layout.order)
            for o in others
        ):
            self._layout = None  # Both ways round occur, so a date written so could not be read back.

    def _usual_readings(self, text: str) -> list[dates.Reading]:
        return [reading for reading in dates.readings(text) if reading.layout == self._layout]

    def key(self, text: str) -> Hashable | None:
        return dates.date(text)

    def is_usual(self, text: str) -> bool:
        return self.in_usual_format(text) == text

    def in_usual_format(self, text: str) -> str:
        day = dates.date(text)
        if day is None or self._layout is None:
            return text
        return dates.written(day, self._layout, padded=self._padded is not False)


def share(values: list[tuple[str, int]], belongs: list[bool]) -> float:
    """Of the rows, and of the values with the frequent ones counting more; whichever is less."""
    return min(
        sum(float(rows**power) for (_, rows), yes in zip(values, belongs, strict=True) if yes)
        / max(sum(float(rows**power) for _, rows in values), 1)
        for power in (1, 0.5)
    )


def vocabulary_of(values: list[tuple[str, int]]) -> str | None:
    """The one that most of these values belong to, if there is one."""
    if all(text[:1].isdecimal() for text, _ in values):
        return None
    names, shares = [plainest(text) for text, _ in values], {}
    distinct = set(names)
    for vocabulary in VOCABULARIES:
        if not (found := entries(vocabulary).keys() & distinct):
            continue
        # Short names are in any vocabulary by chance: II and III are both the language Yi.
        if len({entries(vocabulary)[name].standard for name in found}) > 1 or any(
            len(name) > 3 for name in found
        ):
            shares[vocabulary] = share(values, [name in found for name in names])
    return max((each for each in shares if shares[each] > 0.5), key=shares.__getitem__, default=None)


def notation(column: Values, values: list[tuple[str, int]]) -> Notation | None:
    if share(values, [bool(dates.readings(text)) for text, _ in values]) > 0.5:
        return Dates(column)
    numbers, vocabulary = (
        share(values, [quantity(text) is not None for text, _ in values]),
        vocabulary_of(values),
    )
    if vocabulary and share(values, [plainest(text) in entries(vocabulary) for text, _ in values]) > numbers:
        return Names(column, vocabulary)
    return Numbers(column) if numbers > 0.5 else None
