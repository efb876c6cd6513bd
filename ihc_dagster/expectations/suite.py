"""A suite's expectations: the rows that each is about, and those that it did not expect."""

import datetime as dt
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ihc_dagster.errors import InputError
from ihc_dagster.expectations import library
from ihc_dagster.expectations.library import Outcome, Unevaluable
from ihc_dagster.expectations.readings import Reading, without_strays
from ihc_dagster.rules.columns import find_column, former_names

Mask = NDArray[np.bool_]

_ABOUT_TEXT = re.compile("regex|length|pattern|strftime|parseable|json")
_ACROSS_ROWS = re.compile("to_be_unique$|creasing|z_score|outlier|type")
"""These name cells, but a cell's verdict depends on the rest of its column."""
_ABOUT_THE_TABLE = re.compile("^expect_table_|_to_exist$")
_CONDITION = ("row_condition", "condition_parser")
_PROBE = "_ihc_probe_"


def check_syntax(suite: str, source: str = "expectations") -> list[tuple[str, dict[str, Any]]]:
    """Each expectation's name and arguments. This needs neither the library nor a table."""
    try:
        return [
            (str(item.get("type") or item["expectation_type"]), dict(item["kwargs"]))
            for item in json.loads(suite)["expectations"]
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{source}: not a Great Expectations suite. Save one with `json.dumps(suite.to_json_dict())`."
        ) from None


def read_suite(suite: str, columns: Sequence[str], source: str = "expectations") -> list["Expectation"]:
    return [Expectation(name, arguments, columns, source) for name, arguments in check_syntax(suite, source)]


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts_in(item)


def _read_condition(condition: Any, columns: Sequence[str]) -> tuple[list[str], list[str]]:
    """The column names and the texts that a row condition mentions, in any of its three syntaxes."""
    if isinstance(condition, str):
        words = [a or b or c for a, b, c in re.findall(r'col\("(.*?)"\)|`(.*?)`|(\w+)', condition)]
        quoted = [text for _, text in re.findall(r"""(["'])(.*?)\1""", condition)]
        return [word for word in words if word in columns or word in former_names(columns)], quoted
    if "pass_through_filter" in condition:
        return _read_condition(condition["pass_through_filter"], columns)
    if "conditions" in condition:
        parts = [_read_condition(part, columns) for part in condition["conditions"]]
        return [name for names, _ in parts for name in names], [text for _, texts in parts for text in texts]
    return [condition["column"]["name"]], list(_texts_in(condition.get("parameter")))


class Expectation:
    """Its methods take the dataset's rows as text, with "" for missing, under a default index.

    Attributes:
        text: What messages call it.
        subjects: The dataset's columns that it is about.
        conditions: Those that its row condition reads.
        names_cells: It can say which cells fail it, which a mean or a row count cannot.
        by_row: A row's verdict depends on that row alone.
        listed: The texts that it names as valid.
        mostly: The share of rows that must meet it.
    """

    def __init__(self, name: str, arguments: dict[str, Any], columns: Sequence[str], source: str) -> None:
        self._source, self.text = source, name
        try:
            library.build(name, arguments)
            self._body = library.build(name, {k: v for k, v in arguments.items() if k not in _CONDITION})
            named = [arguments[key] for key in ("column", "column_A", "column_B") if key in arguments]
            named = [] if _ABOUT_THE_TABLE.search(name) else [*named, *arguments.get("column_list", ())]
            self._subjects = self._find(named, columns)
            self.text = f"{name}({', '.join(self._subjects.values())})"
            self._conditions, self._condition = {}, None
            if condition := arguments.get("row_condition"):
                named, texts = _read_condition(condition, columns)
                self._conditions = self._find(named, columns)
                self._condition_reading = Reading(literals=frozenset(texts))
                # The probe is never null, so this fails exactly the rows that meet the condition.
                probe = {key: arguments[key] for key in _CONDITION if key in arguments} | {"column": _PROBE}
                self._condition = library.build("expect_column_values_to_be_null", probe)
            if "$PARAMETER" in json.dumps(arguments):
                raise Unevaluable("it takes a suite parameter; write the value instead")
        except Unevaluable as error:
            raise self._error(error) from None
        self.subjects, self.conditions = list(self._subjects.values()), list(self._conditions.values())
        self.mostly = float(getattr(self._body, "mostly", 1))
        self.names_cells = hasattr(self._body, "mostly") and bool(self.subjects)
        self.by_row = self.names_cells and not _ACROSS_ROWS.search(name)
        self.about_missing = name.endswith("_null")
        self.listed = list(_texts_in(arguments.get("value_set"))) if name.endswith("to_be_in_set") else []
        self._readings = self._choose_readings(name, arguments)

    def _find(self, names: Sequence[str], columns: Sequence[str]) -> dict[str, str]:
        place = f"{self._source}: {self.text}"
        return {name: columns[find_column(columns, str(name), place)] for name in names}

    def _error(self, cause: Unevaluable) -> InputError:
        why = str(cause).rstrip(".")
        return InputError(f"{self._source}: {self.text} cannot be evaluated: {why}. Correct or remove it.")

    def _choose_readings(self, name: str, arguments: dict[str, Any]) -> list[Reading]:
        """The ways in which the user's frame may have been typed. A row that meets it in one is right."""
        literals = frozenset(_texts_in([arguments.get("value_set"), arguments.get("value_pairs_set")]))
        # `NA` may have been missing there, or Namibia. Whichever way is harmless counts.
        first = Reading(not _ABOUT_TEXT.search(name), "_not_" not in name, literals)
        bounds = (getattr(self._body, key, None) for key in ("min_value", "max_value"))
        like = next((bound for bound in bounds if isinstance(bound, dt.date)), None)
        if like or "greater_than_b" in name:
            return [replace(first, like=like or dt.datetime.min, day_first=way) for way in (False, True)]
        return (
            [first] if self.by_row else [first, replace(first, like=dt.datetime.min), Reading(False, False)]
        )

    def in_scope(self, rows: pd.DataFrame) -> Mask:
        """The rows that meet the row condition. One on which it makes no sense does not."""
        if self._condition is None:
            return np.ones(len(rows), bool)
        return self._scope(rows)[0]

    def _scope(self, rows: pd.DataFrame) -> tuple[Mask, Mask, Unevaluable | None]:
        texts = _under(self._conditions, rows).assign(**{_PROBE: "1"})
        return _by_type(self._condition, self._condition_reading, texts)

    def unexpected(self, rows: pd.DataFrame) -> Mask:
        """For one that goes by row, and whatever its condition. `abc` is unexpected where 0 to 9 is asked."""
        wrong, texts = np.ones(len(rows), bool), _under(self._subjects, rows)
        for reading in self._readings:
            failed, unjudged, _ = _by_type(self._body, reading, texts[wrong])
            wrong[wrong] = failed | unjudged
        return wrong

    def judge(self, rows: pd.DataFrame) -> Outcome:
        """Whether the table meets it."""
        rows = rows[self.in_scope(rows)]
        if self.by_row:
            wrong, judged = (
                self.unexpected(rows),
                (rows[self.subjects] != "").any(axis=1) | self.about_missing,
            )
            return Outcome(self.is_met(int(wrong.sum()), int(judged.sum())), list(rows.index[wrong]))
        if self.subjects and not (rows[self.subjects] != "").any(axis=None):
            return Outcome(True, [])
        outcomes, problems = [], []
        for reading in self._readings:
            try:
                outcomes.append(self._as_a_whole(reading, rows))
            except Unevaluable as problem:
                problems.append(problem)
            if outcomes and outcomes[-1].met:
                return outcomes[-1]
        if not outcomes:
            raise self._error(problems[0])
        return outcomes[0]

    def _as_a_whole(self, reading: Reading, rows: pd.DataFrame) -> Outcome:
        frame = reading.whole(_under(self._subjects, rows)) if self.subjects else rows
        try:
            return library.validate(self._body, frame)
        except Unevaluable:
            frame, strays = without_strays(frame)
            if not strays:
                raise
            return Outcome(False, sorted([*strays, *library.validate(self._body, frame).unexpected]))

    def is_met(self, unexpected: int, judged: int) -> bool:
        return not unexpected or (judged - unexpected) / max(judged, 1) >= self.mostly

    def try_on(self, rows: pd.DataFrame) -> None:
        """Refuse an expectation that the library can apply to none of these rows' values."""
        if self._condition is not None:
            self._refuse_if_unjudged(rows, self.conditions, *self._scope(rows)[1:])
        if not self.by_row:
            self.judge(rows)
            return
        rows = rows[self.in_scope(rows)]
        _, *unjudged = _by_type(self._body, self._readings[0], _under(self._subjects, rows))
        self._refuse_if_unjudged(rows, self.subjects, *unjudged)

    def _refuse_if_unjudged(self, rows: pd.DataFrame, columns: list[str], unjudged: Any, cause: Any) -> None:
        filled = (rows[columns] != "").all(axis=1).to_numpy()
        if filled.any() and unjudged[filled].all():
            raise self._error(cause)


def _under(names: dict[str, str], rows: pd.DataFrame) -> pd.DataFrame:
    """The dataset's columns under the names that the suite gives them."""
    return pd.DataFrame({name: rows[column] for name, column in names.items()}, rows.index)


def _by_type(
    expectation: Any, reading: Reading, texts: pd.DataFrame
) -> tuple[Mask, Mask, Unevaluable | None]:
    """The rows that fail, those that the library cannot judge typed or as text, and its reason for that."""
    texts, cause = texts.reset_index(drop=True), None
    failed, unjudged = np.zeros((2, len(texts)), bool)
    for frame in reading.by_type(texts):
        try:
            failed[library.validate(expectation, frame).unexpected] = True
        except Unevaluable as error:
            cause, unjudged[frame.index] = error, True
            with suppress(Unevaluable):
                as_text = replace(reading, typed=False).whole(texts.loc[frame.index])
                failed[library.validate(expectation, as_text).unexpected] = True
                unjudged[frame.index] = False
    return failed, unjudged, cause
