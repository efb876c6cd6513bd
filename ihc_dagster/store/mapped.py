"""A file that is used as memory.

Python's `mmap` holds a descriptor for each mapping, and a dataset has more arrays than a process may have
open files. So this calls the C library.
"""

import ctypes
import hashlib
import mmap
import os
import threading
import weakref
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import xxhash
from numpy.typing import NDArray

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_void_p
_libc.mmap.argtypes = (
    ctypes.c_void_p,
    ctypes.c_size_t,
    ctypes.c_int,
    ctypes.c_int,
    ctypes.c_int,
    ctypes.c_int64,
)
_libc.munmap.argtypes = ctypes.c_void_p, ctypes.c_size_t
_libc.madvise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
_FAILED = ctypes.c_void_p(-1).value


def trim() -> None:
    """Have the allocators return what has been freed. They would keep it, beside the files' pages."""
    pa.default_memory_pool().release_unused()
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)


class _Mapping:
    """It lasts as long as any array that looks into it."""

    def __init__(self, descriptor: int, size: int) -> None:
        self.size = size
        self.address = _libc.mmap(
            None, size, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED, descriptor, 0
        )
        if self.address == _FAILED:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        # Else a touch of one row would read, map and later write megabytes.
        _libc.madvise(self.address, size, mmap.MADV_RANDOM)
        weakref.finalize(self, _libc.munmap, self.address, size).atexit = False  # type: ignore[misc]
        self.__array_interface__ = {"shape": (size,), "typestr": "|u1", "data": (self.address, False)}


class MappedFile:
    def __init__(self, path: Path) -> None:
        self.path, self._mappings = path, weakref.WeakSet[_Mapping]()
        self.size, self._lock = 0, threading.Lock()

    def mapped(self, size: int) -> NDArray[np.uint8]:
        with self.path.open("r+b") as file:
            if (had := os.fstat(file.fileno()).st_size) < size:
                # A full disk is then an error here, and no signal later.
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), had, size - had)
                file.truncate(size)
            with self._lock:
                self._mappings.add(mapping := _Mapping(file.fileno(), size))
        self.size = size
        return np.asarray(mapping)

    def release(self) -> None:
        """Give its pages back to the system, which reads them again when they are needed."""
        with self._lock:
            mappings = list(self._mappings)
        for mapping in mappings:
            _libc.madvise(mapping.address, mapping.size, mmap.MADV_DONTNEED)

    def checksum(self) -> str:
        """Read the whole file, without mapping its pages into the process."""
        with self.path.open("rb", buffering=0) as file:
            return hashlib.file_digest(file, cast(Any, xxhash.xxh3_64)).hexdigest()

    def sync(self) -> None:
        with self.path.open("r+b") as file:
            os.fsync(file.fileno())
