"""Loops that Numba compiles, once for each machine."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def _built_in(function: Callable[..., Any]) -> Iterator[bytes]:
    """Yield the code and the constants that are compiled into a function."""
    code = function.__code__
    yield code.co_code + repr([item for item in code.co_consts if not hasattr(item, "co_code")]).encode()
    named = [function.__globals__.get(name) for name in code.co_names]
    our_modules = [
        item for item in named if isinstance(item, ModuleType) and item.__name__.startswith("ihc_dagster")
    ]
    for item in (*named, *(vars(module).get(name) for module in our_modules for name in code.co_names)):
        if isinstance(item, numba.core.dispatcher.Dispatcher):
            yield item.py_func.__qualname__.encode()
        elif isinstance(item, int | float | np.ndarray):
            yield np.asarray(item).tobytes()


def _compiled(function: Function, **options: str) -> Function:
    # Numba's cache notices a change in the function's own file only. Its name makes it notice the others.
    function.__qualname__ += f"_{zlib.crc32(b''.join(_built_in(function))):08x}"
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # Numba has no folder that it may write to. Each process then compiles.
        dispatcher.enable_caching()
    # Nor is a cache that cannot be saved, as on a full disk, a reason to stop. Numba has no option for that.
    if save := getattr(getattr(dispatcher, "_cache", None), "save_overload", None):
        dispatcher._cache.save_overload = _ignoring_disk_errors(save)
    return cast(Function, dispatcher)


def _ignoring_disk_errors(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    return attempt


def kernel(function: Function) -> Function:
    """Compile a function. The kernel releases the GIL, so that threads use every core."""
    return _compiled(function)


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. A real call would count references to each array."""
    return _compiled(function, inline="always")
