"""What the layers above need to know of an erasure."""

from ihc_dagster.store.erasure import OUT_OF_REACH, ErasurePlan

__all__ = ["OUT_OF_REACH", "ErasurePlan"]
