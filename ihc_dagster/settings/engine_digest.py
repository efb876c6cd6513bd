"""Identifies the installed engine, so that a cache of pickled objects is opened only by the code that made
it.
"""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np


@cache
def engine_digest() -> str:
    """Hash the source of the classes that a state can hold, and NumPy's version."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(np.__version__.encode())
    for path in (*sorted(package.glob("engine/**/*.py")), package / "store/run/dask_runner.py"):
        digest.update(path.read_bytes())
    return digest.hexdigest()
