"""Settings for a process that is ours alone: the command, or a code location of our workspace."""

import atexit
import gc
import os
import sys
from functools import cache


def _freeze_before_first_collection(phase: str, _: object) -> None:
    """Exempt all objects so far from garbage collection, and remove this callback."""
    if phase == "start":
        gc.callbacks.remove(_freeze_before_first_collection)
        gc.freeze()
        gc.set_threshold(200_000, 20, 100)


@cache  # Once is enough.
def tune() -> None:
    """Tune threads and garbage collection. Call it before NumPy is imported, never in a user's process."""
    # The engine's own threads use the cores. Idle library pools would only spin beside them.
    for pool in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(pool, "1")
    # Arrow's own allocator keeps what the C library's could give back, or give to NumPy.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    sys.setswitchinterval(0.0005)  # A thread that comes back from a kernel should not wait long.
    # Imports are a million objects and no garbage. So the first collection comes late, and skips them.
    gc.set_threshold(1_500_000, 20, 100)
    gc.callbacks.append(_freeze_before_first_collection)
    atexit.register(gc.freeze)  # Or Python spends a second on taking torch and Dagster apart.
