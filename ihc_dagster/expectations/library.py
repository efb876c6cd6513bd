"""Calling Great Expectations, which reports most of its own failures as an unmet expectation."""

import os
import threading
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

_lock = threading.Lock()


class Unevaluable(Exception):
    """The library could not apply an expectation to a frame."""


class Outcome(NamedTuple):
    met: bool
    unexpected: list[int]
    """Labels of the frame's index."""


@cache
def _frames() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations

    context = great_expectations.get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("ihc").add_dataframe_asset("rows")
    return asset.add_batch_definition_whole_dataframe("all")


def build(name: str, arguments: dict[str, Any]) -> Any:
    with _lock:
        _frames()
        from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

        try:
            return ExpectationConfiguration(type=name, kwargs=arguments).to_domain_obj()
        except Exception as error:  # The library has no common class for a bad expectation.
            raise Unevaluable(" ".join(str(error).split())) from None


def validate(expectation: Any, frame: "pd.DataFrame") -> Outcome:
    with _lock, warnings.catch_warnings(action="ignore"):
        try:
            result = _frames().get_batch({"dataframe": frame}).validate(expectation, result_format="COMPLETE")
        except Exception as error:
            raise Unevaluable(" ".join(str(error).split())) from None
    told = result.exception_info or {}
    for failure in [told] if "raised_exception" in told else told.values():
        if failure["raised_exception"]:
            raise Unevaluable(" ".join(str(failure["exception_message"]).split()))
    return Outcome(bool(result.success), result.result.get("unexpected_index_list") or [])
