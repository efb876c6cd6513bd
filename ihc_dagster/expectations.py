"""Great Expectations: a user's suite as a detector, as limits on candidates, and as a check.

The library takes seconds to import, so that waits until a suite is run.
"""

import json
import os
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ihc_dagster.columns import find_column
from ihc_dagster.engine.settings import Settings
from ihc_dagster.errors import InputError
from ihc_dagster.rules import parse_rules

if TYPE_CHECKING:
    import pandas as pd

    from ihc_dagster.engine.arrays import Ints
    from ihc_dagster.engine.records import Flags
    from ihc_dagster.engine.state import State

COLUMN_ARGUMENTS = ("column", "column_A", "column_B")
Expectation = tuple[str, dict[str, Any]]


def _listed(suite: str, source: str = "expectations") -> list[Expectation]:
    try:
        return [
            (str(item.get("type") or item["expectation_type"]), dict(item["kwargs"]))
            for item in json.loads(suite)["expectations"]
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{source}: not a Great Expectations suite. Save one with `json.dumps(suite.to_json_dict())`."
        ) from None


def _columns(arguments: dict[str, Any]) -> list[str]:
    named = [arguments[key] for key in COLUMN_ARGUMENTS if key in arguments]
    return [str(column) for column in (*named, *arguments.get("column_list", ()))]


def _numeric(name: str, arguments: dict[str, Any]) -> bool:
    """Cells are text; an expectation that compares values with numbers gets them as numbers."""
    bounds = [arguments.get("min_value"), arguments.get("max_value"), *(arguments.get("value_set") or [])]
    return not re.search("length|count|proportion", name) and any(
        type(bound) in (int, float) for bound in bounds
    )


def restrictions(suite: str, source: str, columns: list[str] | None) -> list[tuple[str, str, str]]:
    """The suite's value sets and patterns as (description, column, RE2 expression). With the dataset's
    columns, the whole suite is checked."""
    found = []
    for name, arguments in _listed(suite, source):
        if columns is not None:
            _build(name, arguments, source)
            for column in _columns(arguments):
                find_column(columns, column, source)
        if arguments.get("row_condition") or arguments.get("mostly", 1) < 1:
            continue
        if name == "expect_column_values_to_be_in_set":
            expression = "|".join(
                re.sub(r"([^\w\s\x80-\U0010ffff])", r"\\\1", str(v)) for v in arguments["value_set"]
            )
            expression = f"(?:{expression})(?:\\.0*)?" if _numeric(name, arguments) else expression
        elif name == "expect_column_values_to_match_regex":
            expression = f"(?s:.*)(?:{arguments['regex']})(?s:.*)"
        else:
            continue
        try:
            parse_rules('column matches "{}"'.format(expression.replace('"', '""')))
        except InputError:
            continue  # Beyond RE2. The detector still flags what fails it.
        found.append((f"{name}({arguments['column']})", arguments["column"], expression))
    return found


def _library() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations

    return great_expectations


def _build(name: str, arguments: dict[str, Any], source: str = "expectations") -> Any:
    _library()
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    try:
        return ExpectationConfiguration(type=name, kwargs=arguments).to_domain_obj()
    except Exception as error:  # The library has no common class for a bad expectation.
        raise InputError(f"{source}: {name}: {' '.join(str(error).split())}") from None


class Suite:
    """Also a `Detector`: the unexpected cells are flagged."""

    def __init__(self, suite: str) -> None:
        self._expectations = _listed(suite)
        self._definition: Any = None

    def _validate(self, frame: "pd.DataFrame") -> Iterator[tuple[str, list[str], Any, "pd.Series[bool]"]]:
        """For each expectation: its name, its columns, its result and the rows that are not numbers."""
        import pandas as pd

        if self._definition is None:
            context = _library().get_context(mode="ephemeral")
            context.variables.progress_bars = {"globally": False}
            asset = context.data_sources.add_pandas("ihc").add_dataframe_asset("rows")
            self._definition = asset.add_batch_definition_whole_dataframe("all")
        for name, arguments in self._expectations:
            actual = {
                given: frame.columns[find_column(list(frame.columns), given, name)]
                for given in _columns(arguments)
            }
            rows = frame.rename(columns={column: given for given, column in actual.items()})
            garbled = pd.Series(False, frame.index)
            for column in actual if _numeric(name, arguments) else ():
                numbers = pd.to_numeric(rows[column], errors="coerce")
                garbled |= numbers.isna() & rows[column].notna()
                rows[column] = numbers
            batch = self._definition.get_batch({"dataframe": rows})
            result = batch.validate(_build(name, arguments), result_format="COMPLETE")
            yield name, list(actual.values()), result, garbled

    def __call__(self, state: "State", rows: "Ints") -> Iterator["Flags"]:
        import numpy as np

        from ihc_dagster.engine.records import Flags

        if not len(rows):
            return
        for name, columns, result, garbled in self._validate(_frame(state, state.evidence.cells[rows])):
            places = [*result.result.get("unexpected_index_list", []), *np.flatnonzero(garbled)]
            # Only a verdict on one cell alone says that this very cell is wrong.
            certain = len(columns) == 1 and not re.search("unique|creasing|z_score", name)
            for column in columns if places else ():
                reason = f"it fails {name}({', '.join(columns)})"
                yield Flags(state.columns.index(column), rows[np.unique(places)], reason, certain)

    def failures(self, state: "State", first_row: int) -> list[str]:
        """The expectations that the cleaned rows from `first_row` on do not meet."""
        return [
            f"{name}({', '.join(columns)}): {result.result.get('unexpected_count', 0) + garbled.sum()} cells"
            for name, columns, result, garbled in self._validate(
                _frame(state, state.current.cells[first_row:])
            )
            if not result.success or garbled.any()
        ]


def _frame(state: "State", codes: "Ints") -> "pd.DataFrame":
    import numpy as np
    import pandas as pd

    columns = zip(state.columns, state.vocabularies, codes.T, strict=True)
    return pd.DataFrame({name: np.where(c > 0, v.strings[c], None) for name, v, c in columns}, dtype=object)


def detectors(settings: Settings) -> list[Suite]:
    """The detectors that the settings add to the engine's own."""
    return [Suite(settings.expectations)] if settings.expectations else []
