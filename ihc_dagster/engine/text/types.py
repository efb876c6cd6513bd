"""The standard form of a value under a typed rule."""

import re
from collections.abc import Iterable

from ihc_dagster.engine.text import dates
from ihc_dagster.engine.text.quantities import quantity, shortest
from ihc_dagster.engine.text.vocabularies import entry
from ihc_dagster.rules import Typed

MARKS = {"decimal-point": ".", "decimal-comma": ","}
ORDERS = {"day-first": "dmy", "month-first": "mdy"}


def standard(rule: Typed, text: str, unit: str = "", *, commas: bool = False) -> str | None:
    """None where it is no such value, or where it would take a guess.

    Args:
        unit: The one that a number may have.
        commas: The column has decimal commas, so `1.200` is no longer plain.

    >>> [standard(Typed("", "x", "number"), text) for text in ("1,234.50", "1,5", "1,234", "2 kg")]
    ['1234.5', '1.5', None, None]
    """
    if rule.type == "number":
        found = quantity(text)
        if not found or found.unit not in ("", unit):
            return None
        value = found.value(MARKS.get(rule.option or "") or (None if commas or "," in found.digits else "."))
        return None if value is None else shortest(value)
    if rule.type == "date":
        day = dates.date(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text), ORDERS.get(rule.option or ""))
        return day.isoformat() if day else None
    known = entry(rule.type, text)
    return known.standard if known else None


def conforms(rule: Typed, text: str) -> bool:
    """Whether it is in the standard form. `True` is, as pandas writes it."""
    return standard(rule, text) == (text.lower() if rule.type == "boolean" else text)


def proven_order(texts: Iterable[str]) -> str | None:
    """Return the option for the order of day and month, if a third of the dates show it and none the other.

    >>> proven_order(["31/01/2024", "03/04/2024"]), proven_order(["31/01/2024", "01/31/2024"])
    ('day-first', None)
    """
    found = [each for each in map(dates.readings, texts) if each and each[0].layout.month == "number"]
    found = [each for each in found if each[0].layout.order in ORDERS.values()]
    shown = [each[0].layout.order for each in found if len(each) == 1]
    options = [option for option, order in ORDERS.items() if order in shown]
    return options[0] if len(options) == 1 and 3 * len(shown) >= len(found) else None
