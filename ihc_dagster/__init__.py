"""Find and repair wrong and missing cells in tables that keep growing.

These names are the public API. They load on first use, so `Cleaner` never imports Dagster.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ihc_dagster.errors import InputError

if TYPE_CHECKING:
    from ihc_dagster.api.cleaner import BatchResult, Cleaner
    from ihc_dagster.api.dataset import Dataset
    from ihc_dagster.component import CleanedDataset
    from ihc_dagster.definitions import dataset_definitions
    from ihc_dagster.engine.explanation import Explanation
    from ihc_dagster.resources.store import Store

__all__ = [
    "BatchResult",
    "CleanedDataset",
    "Cleaner",
    "Dataset",
    "Explanation",
    "InputError",
    "Store",
    "dataset_definitions",
]
_HOMES = {
    "BatchResult": "api.cleaner",
    "Cleaner": "api.cleaner",
    "CleanedDataset": "component",
    "Dataset": "api.dataset",
    "Store": "resources.store",
    "Explanation": "engine.explanation",
    "dataset_definitions": "definitions",
}


def __dir__() -> list[str]:
    """`dg` finds the Component by it."""
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
