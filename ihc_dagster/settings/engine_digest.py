"""Identifies the installed engine. Only the same code may open a pickled cache, or work on a replica."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np


@cache
def source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].glob("engine/**/*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def engine_digest() -> str:
    """Name the engine's source together with NumPy's version, on which a pickle depends too."""
    return f"{source_digest()} {np.__version__}"
