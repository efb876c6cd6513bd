"""Dates as people write them. Every reading is given, and none is preferred."""

import datetime as dt
import re
from contextlib import suppress
from functools import cache, lru_cache
from typing import NamedTuple

from ihc_dagster.engine.text.folding import plainest, typed_plainly

LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl")
_PART = r"([0-9]{1,4}(?:st|nd|rd|th)?|[^\W\d_]{3,10})"
_GAP = r"((?: de )|[-/.,年月 ]{1,3})"
_DATE = re.compile(f"{_PART}{_GAP}{_PART}{_GAP}{_PART}(日?|[ T]00:00(?::00)?)")


class Layout(NamedTuple):
    order: str
    """Such as `dmy`."""
    gaps: tuple[str, ...]
    month: str
    """`number`, or the language and the width of its name."""


class Reading(NamedTuple):
    date: dt.date
    layout: Layout
    padded: bool | None
    """Whether a day below ten has a zero; None where this date does not show it."""


@cache
def _month_names(style: str) -> dict[int, str]:
    from babel import Locale

    language, width = style.split()
    return {number: name.rstrip(".") for number, name in Locale(language).months["format"][width].items()}


@cache
def _months() -> dict[str, tuple[int, str]]:
    styles = [f"{language} {width}" for language in LANGUAGES for width in ("abbreviated", "wide")]
    names = {plainest(name): (n, style) for style in styles[::-1] for n, name in _month_names(style).items()}
    return names | {"sept": (9, styles[0])}


@lru_cache(maxsize=1 << 14)
def readings(text: str) -> tuple[Reading, ...]:
    """A year of two digits has no reading: its century would be a guess.

    >>> [str(each.date) for text in ("31.1.2024", "Jan 31st, 2024", "3/4/2024") for each in readings(text)]
    ['2024-01-31', '2024-01-31', '2024-04-03', '2024-03-04']
    """
    found = _DATE.fullmatch(typed_plainly(text))
    if not found:
        return ()
    parts, result = [re.sub(r"(?<=\d)\D+", "", part) for part in found.groups()[::2]], []
    for order in ("ymd", "dmy", "mdy"):
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        with suppress(ValueError, KeyError):
            number, style = (int(month), "number") if month.isdecimal() else _months()[plainest(month)]
            if len(year) == 4 and len(day) <= 2 and year[0] in "12":
                small = [part for part in (month, day) if part.isdecimal() and int(part) < 10]
                layout = Layout(order, found.groups()[1::2], style)
                result.append(
                    Reading(
                        dt.date(int(year), number, int(day)), layout, len(small[0]) > 1 if small else None
                    )
                )
    return tuple(result)


def date(text: str, order: str | None = None) -> dt.date | None:
    """None where day and month could be either way round, and `order` does not say which."""
    found = readings(text)
    dates = {each.date for each in found if each.layout.order == order} or {each.date for each in found}
    return dates.pop() if len(dates) == 1 else None


def written(day: dt.date, layout: Layout, *, padded: bool) -> str:
    width = 2 if padded else 1
    month = f"{day.month:0{width}}" if layout.month == "number" else _month_names(layout.month)[day.month]
    parts = {"y": str(day.year), "m": month, "d": f"{day.day:0{width}}"}
    return "".join(parts[letter] + gap for letter, gap in zip(layout.order, layout.gaps, strict=True))
