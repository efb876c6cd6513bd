"""What the layers above need to know of an erasure."""

from ihc_dagster.store.erasure import OUT_OF_REACH
from ihc_dagster.store.erasure_plan import ErasurePlan

__all__ = ["OUT_OF_REACH", "ErasurePlan"]
