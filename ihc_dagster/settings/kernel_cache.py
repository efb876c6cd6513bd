"""Lets Numba use kernels that were compiled into an install which is read-only now, as in a container.

Numba passes over a cache that it cannot write to, and would compile for minutes in every process. Name this
class in `NUMBA_CACHE_LOCATOR_CLASSES`, as the Dockerfile does.
"""

from numba.core.caching import InTreeCacheLocator


class ReadOnlyLocator(InTreeCacheLocator):  # type: ignore[misc]
    """Finds the kernels in the package's `__pycache__` folders."""

    def ensure_cache_path(self) -> None:
        """Skip the test that the folder can be written to."""
