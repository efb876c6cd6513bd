"""Reading and writing dates as people type them. An ambiguous date has several readings, all equal."""

import datetime as dt
import re
from functools import cache, lru_cache
from typing import NamedTuple

from ihc_dagster.engine.text.folding import lookup_key, normalize_text

LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl")
_PART = r"([0-9]{1,4}(?:st|nd|rd|th)?|[^\W\d_]{3,10})"
_GAP = r"((?: de )|[-/.,年月 ]{1,3})"
_DATE = re.compile(f"{_PART}{_GAP}{_PART}{_GAP}{_PART}(日?|[ T]00:00(?::00)?)")


class DateLayout(NamedTuple):
    """The format of a date, apart from leading zeros."""

    order: str
    """The order of day, month and year, such as `dmy`."""
    gaps: tuple[str, ...]
    """The text after each of the three parts."""
    month: str
    """`number`, or the language and the width of the month's name, such as `en wide`."""


class DateReading(NamedTuple):
    """One date that a text can stand for, with the format that the text then has."""

    date: dt.date
    layout: DateLayout
    padded: bool | None
    """Whether a day or month below ten has a leading zero; None where this date does not show it."""


@cache
def _month_names(style: str) -> dict[int, str]:
    """Return the months' names by number, for a style such as `en wide`."""
    from babel import Locale

    language, width = style.split()
    return {number: name.rstrip(".") for number, name in Locale(language).months["format"][width].items()}


@cache
def _months_by_name() -> dict[str, tuple[int, str]]:
    """Return each month name's number and style. A name that several styles share gets the first of them."""
    styles = [f"{language} {width}" for language in LANGUAGES for width in ("abbreviated", "wide")]
    months = {}
    for style in reversed(styles):
        for number, name in _month_names(style).items():
            months[lookup_key(name)] = number, style
    return months | {"sept": (9, styles[0])}


def _read_in_order(parts: list[str], gaps: tuple[str, ...], order: str) -> DateReading | None:
    """Read the three parts of a date in one order, or return None if that gives no date."""
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) != 4 or len(day) > 2 or year[0] not in "12":
        return None
    try:
        number, style = (int(month), "number") if month.isdecimal() else _months_by_name()[lookup_key(month)]
        date = dt.date(int(year), number, int(day))
    except (ValueError, KeyError):
        return None
    below_ten = [part for part in (month, day) if part.isdecimal() and int(part) < 10]
    padded = len(below_ten[0]) > 1 if below_ten else None
    return DateReading(date, DateLayout(order, gaps, style), padded)


@lru_cache(maxsize=1 << 14)
def readings(text: str) -> tuple[DateReading, ...]:
    """Return every date that a text can stand for.

    A year of two digits has no reading, since its century would be a guess.

    >>> texts = "31.1.2024", "Jan 31st, 2024", "3/4/2024"
    >>> [str(reading.date) for text in texts for reading in readings(text)]
    ['2024-01-31', '2024-01-31', '2024-04-03', '2024-03-04']
    """
    match = _DATE.fullmatch(normalize_text(text))
    if not match:
        return ()
    parts = [re.sub(r"(?<=\d)\D+", "", part) for part in match.groups()[::2]]  # 31st becomes 31.
    gaps = match.groups()[1::2]
    attempts = (_read_in_order(parts, gaps, order) for order in ("ymd", "dmy", "mdy"))
    return tuple(reading for reading in attempts if reading)


def parse_date(text: str, order: str | None = None) -> dt.date | None:
    """Return the one date that a text stands for, if any.

    Where day and month could be either way round, the result is None unless `order` says which.
    """
    possible = readings(text)
    dates = {reading.date for reading in possible if reading.layout.order == order}
    if not dates:
        dates = {reading.date for reading in possible}
    return dates.pop() if len(dates) == 1 else None


def format_date(date: dt.date, layout: DateLayout, *, padded: bool) -> str:
    """Write a date in a layout, with or without leading zeros."""
    width = 2 if padded else 1
    month = f"{date.month:0{width}}" if layout.month == "number" else _month_names(layout.month)[date.month]
    parts = {"y": str(date.year), "m": month, "d": f"{date.day:0{width}}"}
    return "".join(parts[letter] + gap for letter, gap in zip(layout.order, layout.gaps, strict=True))
