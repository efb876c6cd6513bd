"""Saves the engine's word lists beside the checkpoints, so that a short run need not build them.

The file has a checksum, then a pickle, and is trusted as a checkpoint is. If it is damaged, was made by other
code or cannot be written, the engine builds its lists as it would without a store.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xxhash

from ihc_dagster.engine.text import word_lists
from ihc_dagster.errors import InputError
from ihc_dagster.settings.engine_digest import engine_digest
from ihc_dagster.tables import atomic_file

FILE_NAME = "word-lists"
"""No dataset's folder has a hyphen in its name."""
_CHECKSUM_BYTES = 8


@cache
def _origin() -> bytes:
    """Name the code and the packages that build the lists."""
    return " ".join([engine_digest(), *map(version, word_lists.SOURCES)]).encode()


def _checksum(pickled: bytes) -> bytes:
    """Hash the lists together with their origin, so that those of another origin count as damaged."""
    digest = xxhash.xxh3_64(_origin())
    digest.update(pickled)
    return digest.digest()


def _read(path: Path) -> dict[tuple[Any, ...], Any]:
    with suppress(OSError), path.open("rb") as file:
        checksum = file.read(_CHECKSUM_BYTES)
        pickled = file.read()
        if checksum == _checksum(pickled):
            return dict(pickle.loads(pickled))
    return {}


def _write(path: Path) -> None:
    pickled = pickle.dumps(word_lists.BUILT.copy(), pickle.HIGHEST_PROTOCOL)
    with suppress(OSError, InputError), atomic_file(path) as draft, draft.open("wb") as file:
        file.write(_checksum(pickled))
        file.write(pickled)


@contextmanager
def keeping_word_lists(cache_folder: Path) -> Iterator[None]:
    """Give the engine the saved lists if it has none, and afterwards save them if it has built more."""
    path = cache_folder / FILE_NAME
    if not word_lists.BUILT:
        word_lists.BUILT.update(_read(path))
    known = len(word_lists.BUILT)
    yield
    if len(word_lists.BUILT) > known:
        _write(path)
