"""Settings for a process that is ours alone: the command, or a code location of our workspace."""

import atexit
import gc
import os


def tune() -> None:
    # The engine's own threads use the cores. Idle library pools would only spin beside them.
    for pool in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(pool, "1")
    gc.set_threshold(200_000, 20, 100)  # Imports and ledger entries are many objects and little garbage.
    atexit.register(gc.freeze)  # Or Python spends a second on taking torch and Dagster apart.
