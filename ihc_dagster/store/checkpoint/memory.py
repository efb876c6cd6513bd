"""Maps files into memory, and gives memory back to the system.

Python's `mmap` keeps a descriptor for each mapping, and a dataset has more arrays than a process may have
open files. So this module calls the C library.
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
_MAP_FAILED = ctypes.c_void_p(-1).value


def return_freed_memory() -> None:
    """Have the allocators return what has been freed. They would keep it, beside the files' pages."""
    pa.default_memory_pool().release_unused()
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)


class _MemoryMap:
    """One mapping of a file. It is unmapped when the last NumPy array that views it is gone."""

    def __init__(self, descriptor: int, size: int) -> None:
        self.size = size
        self.address = _libc.mmap(
            None, size, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED, descriptor, 0
        )
        if self.address == _MAP_FAILED:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        # Without this, touching one row would read, map and later write megabytes.
        _libc.madvise(self.address, size, mmap.MADV_RANDOM)
        finalizer = weakref.finalize(self, _libc.munmap, self.address, size)
        finalizer.atexit = False  # type: ignore[misc]
        self.__array_interface__ = {"shape": (size,), "typestr": "|u1", "data": (self.address, False)}


class MappedFile:
    """A file that backs a `GrowingArray`. It is mapped anew whenever the array grows."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self._mappings = weakref.WeakSet[_MemoryMap]()
        self._lock = threading.Lock()

    def mapped(self, size: int) -> NDArray[np.uint8]:
        """Return the file's first `size` bytes as an array, and lengthen the file if it is shorter."""
        with self.path.open("r+b") as file:
            old_size = os.fstat(file.fileno()).st_size
            if old_size < size:
                # Reserving the space makes a full disk an error here, where it would be a signal later.
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), old_size, size - old_size)
                file.truncate(size)
            with self._lock:
                mapping = _MemoryMap(file.fileno(), size)
                self._mappings.add(mapping)
        self.size = size
        return np.asarray(mapping)

    def release(self) -> None:
        """Give the file's pages back to the system, which reads them again when they are needed."""
        with self._lock:
            mappings = list(self._mappings)
        for mapping in mappings:
            _libc.madvise(mapping.address, mapping.size, mmap.MADV_DONTNEED)

    def checksum(self) -> str:
        """Hash the whole file, without mapping its pages into the process."""
        with self.path.open("rb", buffering=0) as file:
            return hashlib.file_digest(file, cast(Any, xxhash.xxh3_64)).hexdigest()

    def sync(self) -> None:
        """Wait until the file is on the disk."""
        with self.path.open("r+b") as file:
            os.fsync(file.fileno())
