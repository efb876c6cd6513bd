"""Find and repair wrong and missing cells in tables that keep growing.

These five names are the public API. They load on first use, so `Cleaner` never imports Dagster.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ihc_dagster.errors import InputError

if TYPE_CHECKING:
    from ihc_dagster.api.cleaner import BatchResult, Cleaner
    from ihc_dagster.definitions import dataset_definitions
    from ihc_dagster.engine.explanation import Explanation

__all__ = ["BatchResult", "Cleaner", "Explanation", "InputError", "dataset_definitions"]
_HOMES = {
    "BatchResult": "api.cleaner",
    "Cleaner": "api.cleaner",
    "Explanation": "engine.explanation",
    "dataset_definitions": "definitions",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
