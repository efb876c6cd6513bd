"""The notation of a column that holds dates."""

from collections.abc import Hashable

from ihc_dagster.engine.spellings.column import DistinctValues
from ihc_dagster.engine.spellings.notations.notation import Notation
from ihc_dagster.engine.text.dates import DateLayout, format_date, parse_date, readings

MAY = 5


def _proven_layout(text: str) -> DateLayout | None:
    """Return the layout of a date that has only one. `May` does not show whether months are abbreviated."""
    possible = readings(text)
    return possible[0].layout if len(possible) == 1 and possible[0].date.month != MAY else None


def _are_confusable(first: DateLayout, second: DateLayout) -> bool:
    """Tell whether two different layouts look alike, with day and month the other way round."""
    return (
        first.gaps == second.gaps
        and first.month == second.month == "number"
        and "ymd" not in (first.order, second.order)
    )


class DateNotation(Notation):
    """Takes `31/01/2024` and `2024-01-31` for the same, and writes dates in the column's usual layout."""

    name = "date"
    reason = "is the same date in another format"

    def __init__(self, values: DistinctValues) -> None:
        usual = values.usual_trait(_proven_layout)
        self._layout = usual
        self._padded = values.usual_trait(self._is_padded)
        other_layouts = {_proven_layout(text) for text, _ in values.frequent} - {usual}
        if usual and any(other and _are_confusable(usual, other) for other in other_layouts):
            self._layout = None  # Both ways round occur, so a date written so could not be read back.

    def _is_padded(self, text: str) -> bool | None:
        """Tell whether a date in the usual layout has leading zeros; None if the text does not show it."""
        for reading in readings(text):
            if reading.layout == self._layout:
                return reading.padded
        return None

    def key(self, text: str) -> Hashable | None:
        return parse_date(text)

    def is_usual(self, text: str) -> bool:
        return self.in_usual_format(text) == text

    def in_usual_format(self, text: str) -> str:
        date = parse_date(text)
        if date is None or self._layout is None:
            return text
        return format_date(date, self._layout, padded=self._padded is not False)
