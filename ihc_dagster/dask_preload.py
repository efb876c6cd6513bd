"""Prepares a Dask worker that serves only this package. Give `dask worker` this module as `--preload`."""

import ctypes

from ihc_dagster.settings import process

# The options of the C library's `mallopt`, and the highest values that it would choose by itself.
_TRIM_THRESHOLD = -1, 64 << 20
_MMAP_THRESHOLD = -3, 32 << 20


def dask_setup(_worker: object) -> None:
    """Tune the process, and load the engine before the first run waits for it."""
    process.tune()
    # Dask has freed memory go back to the system at once, so every array would begin with page faults.
    library = ctypes.CDLL(None)
    if hasattr(library, "mallopt"):
        library.mallopt(*_TRIM_THRESHOLD)
        library.mallopt(*_MMAP_THRESHOLD)
    from ihc_dagster.precompile import warm_up  # NumPy must not be imported before the process is tuned.

    warm_up()
