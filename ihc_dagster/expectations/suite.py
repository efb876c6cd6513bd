"""A suite's expectations, each with the rows that it is about and the rows that fail it."""

import datetime as dt
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ihc_dagster.errors import InputError
from ihc_dagster.expectations import library
from ihc_dagster.expectations.cell_types import CellTyping, without_strays
from ihc_dagster.expectations.library import EvaluationError, ValidationResult
from ihc_dagster.rules.columns import find_column, former_names

Mask = NDArray[np.bool_]

_ABOUT_TEXT = re.compile("regex|length|pattern|strftime|parseable|json")
_ACROSS_ROWS = re.compile("to_be_unique$|creasing|z_score|outlier|type")
"""These expectations name cells, but a cell's verdict depends on the rest of its column."""
_ABOUT_THE_TABLE = re.compile("^expect_table_|_to_exist$")
_CONDITION = ("row_condition", "condition_parser")
_PROBE = "_ihc_probe_"
"""An extra column that is never null. The expectation that it is null fails just the rows in scope."""


class _RowResults(NamedTuple):
    """What the library made of each row. `error` is its last reason for leaving a row `unjudged`."""

    failed: Mask
    unjudged: Mask
    error: EvaluationError | None


def check_syntax(suite: str, source: str = "expectations") -> list[tuple[str, dict[str, Any]]]:
    """Return each expectation's name and arguments. This needs neither the library nor a table."""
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
    """Read a suite's JSON for a table with these columns. `source` is what messages call the suite."""
    return [Expectation(name, arguments, columns, source) for name, arguments in check_syntax(suite, source)]


def _find_texts(value: Any) -> Iterator[str]:
    """Yield the strings in a value, however deep in lists they are."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _find_texts(item)


def _read_condition(condition: Any, columns: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the column names and the texts that a row condition mentions, in any of its three syntaxes."""
    if isinstance(condition, str):
        # Of the three groups, only the one that matched is not empty.
        words = map("".join, re.findall(r'col\("(.*?)"\)|`(.*?)`|(\w+)', condition))
        quoted = [text for _, text in re.findall(r"""(["'])(.*?)\1""", condition)]
        return [word for word in words if word in columns or word in former_names(columns)], quoted
    if "pass_through_filter" in condition:
        return _read_condition(condition["pass_through_filter"], columns)
    if "conditions" in condition:
        names = []
        texts = []
        for part in condition["conditions"]:
            part_names, part_texts = _read_condition(part, columns)
            names += part_names
            texts += part_texts
        return names, texts
    return [condition["column"]["name"]], list(_find_texts(condition.get("parameter")))


class Expectation:
    """One expectation of a suite, bound to a dataset's columns.

    Its methods take the dataset's rows as text, with "" for missing, under a default index.

    Attributes:
        text: What messages call it.
        subjects: The dataset's columns that it is about.
        conditions: The dataset's columns that its row condition reads.
        names_cells: It can say which cells fail it, which a mean or a row count cannot.
        by_row: A row's verdict depends on that row alone.
        about_missing: It is about missing cells, which other expectations pass over.
        listed: The texts that it names as valid.
        mostly: The share of rows that must meet it.
    """

    def __init__(self, name: str, arguments: dict[str, Any], columns: Sequence[str], source: str) -> None:
        self._source = source
        self.text = name
        # These two map the suite's names for columns to the dataset's.
        self._subject_names: dict[str, str] = {}
        self._condition_names: dict[str, str] = {}
        self._condition_probe = None
        try:
            library.build(name, arguments)  # Only to have all the arguments checked.
            # The condition is applied apart, since its columns may need other types than the subjects.
            without_condition = {key: value for key, value in arguments.items() if key not in _CONDITION}
            self._unconditional = library.build(name, without_condition)
            self._subject_names = self._resolve_columns(_named_subjects(name, arguments), columns)
            self.text = f"{name}({', '.join(self._subject_names.values())})"
            if arguments.get("row_condition"):
                self._bind_condition(arguments, columns)
            if "$PARAMETER" in json.dumps(arguments):
                raise EvaluationError("it takes a suite parameter; write the value instead")
        except EvaluationError as error:
            raise self._input_error(error) from None
        self.subjects = list(self._subject_names.values())
        self.conditions = list(self._condition_names.values())
        self.mostly = float(getattr(self._unconditional, "mostly", 1))
        self.names_cells = hasattr(self._unconditional, "mostly") and bool(self.subjects)
        self.by_row = self.names_cells and not _ACROSS_ROWS.search(name)
        self.about_missing = name.endswith("_null")
        self.listed = list(_find_texts(arguments.get("value_set"))) if name.endswith("to_be_in_set") else []
        self._typings = self._choose_typings(name, arguments)

    def in_scope(self, rows: pd.DataFrame) -> Mask:
        """Return which rows meet the row condition. A row on which it cannot be evaluated does not."""
        if self._condition_probe is None:
            return np.ones(len(rows), bool)
        return self._probe_condition(rows).failed

    def unexpected(self, rows: pd.DataFrame) -> Mask:
        """Return which rows fail an expectation that goes `by_row`, whatever its row condition.

        A row that cannot be judged fails: `abc` is unexpected where 0 to 9 is asked.
        """
        texts = _select_as_named(self._subject_names, rows)
        wrong = np.ones(len(rows), bool)
        for typing in self._typings:  # Each gets only the rows that failed under all before it.
            results = _validate_rows(self._unconditional, typing, texts[wrong])
            wrong[wrong] = results.failed | results.unjudged
        return wrong

    def judge(self, rows: pd.DataFrame) -> ValidationResult:
        """Tell whether the table meets the expectation, and which rows are unexpected."""
        rows = rows[self.in_scope(rows)]
        is_filled = (rows[self.subjects] != "").any(axis=1)
        if self.by_row:
            wrong = self.unexpected(rows)
            judged_count = len(rows) if self.about_missing else int(is_filled.sum())
            return ValidationResult(self.is_met(int(wrong.sum()), judged_count), list(rows.index[wrong]))
        if self.subjects and not is_filled.any():
            return ValidationResult(True, [])

        unmet = []
        errors = []
        for typing in self._typings:
            try:
                result = self._validate_table(typing, rows)
            except EvaluationError as error:
                errors.append(error)
                continue
            if result.met:
                return result
            unmet.append(result)
        if not unmet:
            raise self._input_error(errors[0])
        return unmet[0]

    def is_met(self, unexpected: int, judged: int) -> bool:
        """Tell whether so many unexpected rows, of so many that were judged, are within `mostly`."""
        return not unexpected or (judged - unexpected) / max(judged, 1) >= self.mostly

    def try_on(self, rows: pd.DataFrame) -> None:
        """Refuse an expectation that the library can apply to none of these rows' values."""
        if self._condition_probe is not None:
            self._refuse_if_unjudged(rows, self.conditions, self._probe_condition(rows))
        if not self.by_row:
            self.judge(rows)
            return
        rows = rows[self.in_scope(rows)]
        texts = _select_as_named(self._subject_names, rows)
        results = _validate_rows(self._unconditional, self._typings[0], texts)
        self._refuse_if_unjudged(rows, self.subjects, results)

    def _resolve_columns(self, names: Sequence[str], columns: Sequence[str]) -> dict[str, str]:
        location = f"{self._source}: {self.text}"
        return {name: columns[find_column(columns, str(name), location)] for name in names}

    def _bind_condition(self, arguments: dict[str, Any], columns: Sequence[str]) -> None:
        """Build an expectation on `_PROBE` with this row condition, which fails the rows that meet it."""
        names, texts = _read_condition(arguments["row_condition"], columns)
        self._condition_names = self._resolve_columns(names, columns)
        self._condition_typing = CellTyping(literals=frozenset(texts))
        condition = {key: arguments[key] for key in _CONDITION if key in arguments}
        self._condition_probe = library.build(
            "expect_column_values_to_be_null", condition | {"column": _PROBE}
        )

    def _choose_typings(self, name: str, arguments: dict[str, Any]) -> list[CellTyping]:
        """List the ways in which the user's frame may have been typed. To meet it in one is enough."""
        value_sets = [arguments.get("value_set"), arguments.get("value_pairs_set")]
        usual = CellTyping(
            parses_types=not _ABOUT_TEXT.search(name),
            # `NA` may have been missing there, or Namibia. Whichever way is harmless counts.
            uses_pandas_nulls="_not_" not in name,
            literals=frozenset(_find_texts(value_sets)),
        )
        bounds = (getattr(self._unconditional, key, None) for key in ("min_value", "max_value"))
        date_bound = next((bound for bound in bounds if isinstance(bound, dt.date)), None)
        with_dates = replace(usual, date_like=date_bound or dt.datetime.min)
        if date_bound or "greater_than_b" in name:
            return [with_dates, replace(with_dates, day_first=True)]
        if self.by_row:
            return [usual]
        return [usual, with_dates, CellTyping(parses_types=False, uses_pandas_nulls=False)]

    def _probe_condition(self, rows: pd.DataFrame) -> _RowResults:
        texts = _select_as_named(self._condition_names, rows).assign(**{_PROBE: "1"})
        return _validate_rows(self._condition_probe, self._condition_typing, texts)

    def _validate_table(self, typing: CellTyping, rows: pd.DataFrame) -> ValidationResult:
        """Validate all rows at once. If stray texts make the library fail, those rows are unexpected."""
        frame = typing.to_frame(_select_as_named(self._subject_names, rows)) if self.subjects else rows
        try:
            return library.validate(self._unconditional, frame)
        except EvaluationError:
            frame, strays = without_strays(frame)
            if not strays:
                raise
            others = library.validate(self._unconditional, frame).unexpected
            return ValidationResult(False, sorted([*strays, *others]))

    def _refuse_if_unjudged(self, rows: pd.DataFrame, columns: list[str], results: _RowResults) -> None:
        filled = (rows[columns] != "").all(axis=1).to_numpy()
        if filled.any() and results.unjudged[filled].all():
            assert results.error is not None
            raise self._input_error(results.error)

    def _input_error(self, cause: EvaluationError) -> InputError:
        reason = str(cause).rstrip(".")
        return InputError(f"{self._source}: {self.text} cannot be evaluated: {reason}. Correct or remove it.")


def _named_subjects(name: str, arguments: dict[str, Any]) -> list[str]:
    """List the columns whose cells an expectation is about, as the suite names them."""
    if _ABOUT_THE_TABLE.search(name):
        return []
    single_columns = [arguments[key] for key in ("column", "column_A", "column_B") if key in arguments]
    return [*single_columns, *arguments.get("column_list", ())]


def _select_as_named(names: dict[str, str], rows: pd.DataFrame) -> pd.DataFrame:
    """Select the dataset's columns under the names that the suite gives them."""
    return pd.DataFrame({name: rows[column] for name, column in names.items()}, rows.index)


def _validate_rows(expectation: Any, typing: CellTyping, texts: pd.DataFrame) -> _RowResults:
    """Validate each group of rows that have the same types. If the library fails, try them as text."""
    texts = texts.reset_index(drop=True)
    failed = np.zeros(len(texts), bool)
    unjudged = np.zeros(len(texts), bool)
    last_error = None
    for frame in typing.frames_by_type(texts):
        try:
            failed[library.validate(expectation, frame).unexpected] = True
        except EvaluationError as error:
            last_error = error
            unjudged[frame.index] = True
            with suppress(EvaluationError):
                as_text = replace(typing, parses_types=False).to_frame(texts.loc[frame.index])
                failed[library.validate(expectation, as_text).unexpected] = True
                unjudged[frame.index] = False
    return _RowResults(failed, unjudged, last_error)
