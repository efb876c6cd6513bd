"""The standard form of a value under a typed rule, such as `price is number` or `day is date`."""

import re
from collections.abc import Iterable

from ihc_dagster.engine.text import dates
from ihc_dagster.engine.text.quantities import format_number, parse_quantity
from ihc_dagster.engine.text.vocabularies import find_entry
from ihc_dagster.rules import TypeRule

DECIMAL_MARKS = {"decimal-point": ".", "decimal-comma": ","}
DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy"}


def standard_form(rule: TypeRule, text: str, unit: str = "", *, decimal_commas: bool = False) -> str | None:
    """Return a text as the rule's type writes it, or None if it is not of that type or would take a guess.

    Args:
        unit: The only unit that a number may have. The form drops it.
        decimal_commas: The column has decimal commas, so `1.200` is ambiguous too.

    >>> [standard_form(TypeRule("", "x", "number"), text) for text in ("1,234.50", "1,5", "1,234", "2 kg")]
    ['1234.5', '1.5', None, None]
    """
    if rule.type == "number":
        number = parse_quantity(text)
        if not number or number.unit not in ("", unit):
            return None
        mark = DECIMAL_MARKS.get(rule.option or "")
        if mark is None and not decimal_commas and "," not in number.digits:
            mark = "."
        value = number.value(mark)
        return None if value is None else format_number(value)
    if rule.type == "date":
        separated = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)  # 20240405
        date = dates.parse_date(separated, DATE_ORDERS.get(rule.option or ""))
        return date.isoformat() if date else None
    entry = find_entry(rule.type, text)
    return entry.standard if entry else None


def conforms(rule: TypeRule, text: str) -> bool:
    """Tell whether a text is in its standard form. A boolean may be in any case, as pandas writes `True`."""
    return standard_form(rule, text) == (text.lower() if rule.type == "boolean" else text)


def proven_date_order(texts: Iterable[str]) -> str | None:
    """Return `day-first` or `month-first` if a third of the dates prove that order and none the other.

    >>> proven_date_order(["31/01/2024", "03/04/2024"]), proven_date_order(["31/01/2024", "01/31/2024"])
    ('day-first', None)
    """
    date_count = 0
    proofs = []
    for readings in filter(None, map(dates.readings, texts)):
        layout = readings[0].layout
        if layout.month == "number" and layout.order in DATE_ORDERS.values():
            date_count += 1
            if len(readings) == 1:
                proofs.append(layout.order)
    options = [option for option, order in DATE_ORDERS.items() if order in proofs]
    return options[0] if len(options) == 1 and 3 * len(proofs) >= date_count else None
