"""Cells are text, and a suite was written for a DataFrame. This gives them back the types they had there."""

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
class Reading:
    """One way to type cells. A cell's type follows from its own text, so one typo spoils no column.

    >>> [Reading().of(text) for text in ("02", "2.50", "TRUE", "XL", "NA", "")]
    [2, 2.5, True, 'XL', None, None]
    """

    typed: bool = True
    nulls: bool = True
    literals: frozenset[str] = frozenset()
    """The texts that the expectation itself names, which therefore stay text."""
    like: dt.date | None = None
    """Read dates, in the type and the zone of this one."""
    day_first: bool = False

    def of(self, text: str) -> Any:
        if text in self.literals and text:
            return text
        if not text or (self.nulls and text in PANDAS_NULLS):
            return None
        if not self.typed:
            return text
        if _WHOLE.fullmatch(text) and not (self.like and len(text) == len("20240131")):
            return int(text)
        if self.like and (moment := self._moment(text)):
            return moment
        if _FRACTION.fullmatch(text):
            return float(text)
        return _BOOLEANS.get(text, text)

    def _moment(self, text: str) -> dt.date | None:
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            day_first = self.day_first and not _YEAR_FIRST.match(text)
            moment: dt.datetime = parser.parse(text, default=dt.datetime.min, dayfirst=day_first)
            if moment.year == dt.MINYEAR:  # A number, or a word such as May.
                return None
            if not isinstance(self.like, dt.datetime):
                return moment.date()
            if self.like.tzinfo is None:
                return moment.replace(tzinfo=None)
            return moment if moment.tzinfo else moment.replace(tzinfo=self.like.tzinfo)
        return None

    def _values(self, column: "pd.Series[str]") -> tuple[Any, Any]:
        """Each cell's value, and a number for its type."""
        places, texts = pd.factorize(column)
        values = np.array([self.of(text) for text in texts], object)
        return values[places], pd.factorize(np.array([type(v).__name__ for v in values], object))[0][places]

    def by_type(self, texts: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """The rows in groups whose columns each have one type."""
        read = {name: self._values(texts[name]) for name in texts.columns}
        types = np.column_stack([types for _, types in read.values()])
        groups = np.unique(types, axis=0, return_inverse=True)[1].ravel()
        for rows in (groups == group for group in range(groups.max(initial=-1) + 1)):
            yield _frame({name: values[rows] for name, (values, _) in read.items()}, texts.index[rows])

    def whole(self, texts: pd.DataFrame) -> pd.DataFrame:
        return _frame({name: self._values(texts[name])[0] for name in texts.columns}, texts.index)


def _frame(columns: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    def series(values: Any) -> pd.Series:
        kind = pd.api.types.infer_dtype(values)
        found = pd.Series(values, index, object)
        if kind in ("integer", "floating", "mixed-integer-float", "empty"):
            return pd.to_numeric(found)
        if kind == "mixed-integer":  # Beside strays, so that a type check blames only those.
            small = [np.int64(v) if type(v) is int and abs(v) < 1 << 63 else v for v in values]
            return pd.Series(small, index, object)
        return found if kind == "string" else found.infer_objects()

    return pd.DataFrame({name: series(values) for name, values in columns.items()}, index)


def without_strays(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """The frame without the rows that hold text in a column of mostly other values, and those rows."""
    text = frame.map(lambda value: isinstance(value, str))
    strays = text.loc[:, 2 * text.sum() < frame.count()].any(axis=1)
    kept = frame[~strays]
    return _frame({name: kept[name].to_numpy(object) for name in kept.columns}, kept.index), list(
        frame.index[strays]
    )
