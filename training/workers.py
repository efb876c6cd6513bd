"""Spreading training's jobs over the machine's cores."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

THREADS = 2
"""Those of a fit are fixed, since sums that are split otherwise round otherwise."""
Result = TypeVar("Result")


def in_workers(function: Callable[..., Result], jobs: list[tuple[object, ...]]) -> list[Result]:
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True), chunksize=4))
