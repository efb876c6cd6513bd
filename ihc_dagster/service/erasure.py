"""The types and texts of an erasure, for the layers above. Importing them loads the whole engine."""

from ihc_dagster.store.edit.erasure import OUT_OF_REACH
from ihc_dagster.store.edit.erasure_plan import ErasurePlan

__all__ = ["OUT_OF_REACH", "ErasurePlan"]
