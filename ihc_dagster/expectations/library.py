"""Calling Great Expectations, which reports most of its own failures as an unmet expectation."""

import os
import threading
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

_lock = threading.Lock()


class EvaluationError(Exception):
    """The library could not apply an expectation to a frame."""


class ValidationResult(NamedTuple):
    """Whether a frame meets an expectation, and the index labels of the rows that do not."""

    met: bool
    unexpected: list[int]


@cache
def _batch_definition() -> Any:
    """Import the library, and set up the one batch definition that every frame goes through."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations

    context = great_expectations.get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("ihc").add_dataframe_asset("rows")
    return asset.add_batch_definition_whole_dataframe("all")


def build(name: str, arguments: dict[str, Any]) -> Any:
    """Make the library's object for an expectation. Raise `EvaluationError` if it refuses the arguments."""
    with _lock:
        _batch_definition()
        from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

        try:
            return ExpectationConfiguration(type=name, kwargs=arguments).to_domain_obj()
        except Exception as error:  # The library has no common class for a bad expectation.
            raise EvaluationError(" ".join(str(error).split())) from None


def validate(expectation: Any, frame: "pd.DataFrame") -> ValidationResult:
    """Apply an expectation to a frame. Raise `EvaluationError` if the library fails, however it says so."""
    with _lock, warnings.catch_warnings(action="ignore"):
        try:
            result = (
                _batch_definition()
                .get_batch({"dataframe": frame})
                .validate(expectation, result_format="COMPLETE")
            )
        except Exception as error:
            raise EvaluationError(" ".join(str(error).split())) from None
    # The library reports either one failure, or one for each metric.
    exception_info = result.exception_info or {}
    failures = [exception_info] if "raised_exception" in exception_info else exception_info.values()
    for failure in failures:
        if failure["raised_exception"]:
            raise EvaluationError(" ".join(str(failure["exception_message"]).split()))
    return ValidationResult(bool(result.success), result.result.get("unexpected_index_list") or [])
