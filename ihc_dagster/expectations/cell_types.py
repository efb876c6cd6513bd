"""Types for cells. Ours are all text, but a suite was written for a DataFrame with numbers and dates."""

import datetime as dt
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

PANDAS_NULLS = frozenset(
    {"NA", "N/A", "n/a", "#N/A", "#N/A N/A", "#NA", "<NA>", "NULL", "null", "None"}
    | {"NaN", "nan", "-NaN", "-nan", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"}
)
"""What `read_csv` takes for missing."""
_BOOLEANS = {"True": True, "TRUE": True, "true": True, "False": False, "FALSE": False, "false": False}
_WHOLE = re.compile(r"\s*[+-]?[0-9]{1,300}\s*")
_FRACTION = re.compile(r"\s*[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf(inity)?)\s*", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"\s*[0-9]{4}")


@dataclass(frozen=True)
class CellTyping:
    """One way to give cells types. A cell's type follows from its own text, so one typo spoils no column.

    Attributes:
        parses_types: Numbers, booleans and dates are parsed. If false, they stay text.
        uses_pandas_nulls: Texts such as `NA` are missing. The empty text always is.
        literals: The texts that the expectation itself names, which therefore stay text.
        date_like: If given, dates are parsed, into the type and the zone of this one.
        day_first: `01/02/2025` is in February.

    >>> [CellTyping().parse(text) for text in ("02", "2.50", "TRUE", "XL", "NA", "")]
    [2, 2.5, True, 'XL', None, None]
    """

    parses_types: bool = True
    uses_pandas_nulls: bool = True
    literals: frozenset[str] = frozenset()
    date_like: dt.date | None = None
    day_first: bool = False

    def parse(self, text: str) -> Any:
        """Return the Python value of one cell, or None if it is missing."""
        if text in self.literals and text:
            return text
        if not text or (self.uses_pandas_nulls and text in PANDAS_NULLS):
            return None
        if not self.parses_types:
            return text
        may_be_date = self.date_like is not None and len(text) == len("20240131")
        if _WHOLE.fullmatch(text) and not may_be_date:
            return int(text)
        if self.date_like and (moment := self._parse_date(text)):
            return moment
        if _FRACTION.fullmatch(text):
            return float(text)
        return _BOOLEANS.get(text, text)

    def _parse_date(self, text: str) -> dt.date | None:
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            day_first = self.day_first and not _YEAR_FIRST.match(text)
            moment: dt.datetime = parser.parse(text, default=dt.datetime.min, dayfirst=day_first)
            if moment.year == dt.MINYEAR:  # A number, or a word such as May.
                return None
            if not isinstance(self.date_like, dt.datetime):
                return moment.date()
            if self.date_like.tzinfo is None:
                return moment.replace(tzinfo=None)
            return moment if moment.tzinfo else moment.replace(tzinfo=self.date_like.tzinfo)
        return None

    def _parse_column(self, column: "pd.Series[str]") -> tuple[Any, Any]:
        """Return each cell's value, and a code for its type. Each distinct text is parsed once."""
        codes, texts = pd.factorize(column)
        values = np.array([self.parse(text) for text in texts], object)
        type_names = np.array([type(value).__name__ for value in values], object)
        type_codes, _ = pd.factorize(type_names)
        return values[codes], type_codes[codes]

    def frames_by_type(self, texts: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Yield the rows in groups whose columns each have one type. The library fails on a mixed column."""
        parsed = {name: self._parse_column(texts[name]) for name in texts.columns}
        type_codes = np.column_stack([codes for _, codes in parsed.values()])
        groups = np.unique(type_codes, axis=0, return_inverse=True)[1].ravel()
        for group in range(groups.max(initial=-1) + 1):
            rows = groups == group
            yield _frame({name: values[rows] for name, (values, _) in parsed.items()}, texts.index[rows])

    def to_frame(self, texts: pd.DataFrame) -> pd.DataFrame:
        """Return all the rows as one frame, whose columns may mix types."""
        return _frame({name: self._parse_column(texts[name])[0] for name in texts.columns}, texts.index)


def _frame(columns: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({name: _series(values, index) for name, values in columns.items()}, index)


def _series(values: Any, index: pd.Index) -> pd.Series:
    """Give an array of Python objects the dtype that pandas would have read it in."""
    inferred = pd.api.types.infer_dtype(values)
    series = pd.Series(values, index, object)
    if inferred in ("integer", "floating", "mixed-integer-float", "empty"):
        return pd.to_numeric(series)
    if inferred == "mixed-integer":
        # Integers beside stray texts get NumPy's type, so that a check for int64 blames only the strays.
        converted = [
            np.int64(value) if type(value) is int and abs(value) < 1 << 63 else value for value in values
        ]
        return pd.Series(converted, index, object)
    return series if inferred == "string" else series.infer_objects()


def without_strays(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """Return the frame without the rows that hold text in a column of mostly other values, and those rows."""
    is_text = frame.map(lambda value: isinstance(value, str))
    mostly_not_text = 2 * is_text.sum() < frame.count()
    is_stray = is_text.loc[:, mostly_not_text].any(axis=1)
    kept = frame[~is_stray]
    retyped = _frame({name: kept[name].to_numpy(object) for name in kept.columns}, kept.index)
    return retyped, list(frame.index[is_stray])
