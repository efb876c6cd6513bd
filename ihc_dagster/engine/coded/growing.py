"""The array that everything long is kept in. It is in memory until it is given a file."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Backing(Protocol):
    """A file that an array can be mapped from."""

    def mapped(self, size: int) -> NDArray[np.uint8]:
        """Return so many bytes of the file: those that it had, then zeros."""


def _mapped(backing: Backing, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    return backing.mapped(int(np.prod(shape)) * dtype.itemsize).view(dtype).reshape(shape)


class GrowingArray:
    """An array that is appended to in amortized constant time. Each item has the given `shape`.

    `view` has the items. Growing replaces it, so do not keep it across a `resize` or an `append`.
    """

    def __init__(self, dtype: DTypeLike, *shape: int) -> None:
        self._buffer: NDArray[Any] = np.zeros((0, *shape), dtype)
        self.view = self._buffer
        self.backing: Backing | None = None

    @classmethod
    def of(cls, items: NDArray[Any]) -> "GrowingArray":
        array = cls(items.dtype, *items.shape[1:])
        array.append(items)
        return array

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the items. By default `view` would come back as a copy, apart from its buffer."""
        return GrowingArray.of, (self.view,)

    def __len__(self) -> int:
        return len(self.view)

    def _reserve(self, size: int) -> None:
        """Make the buffer hold at least so many items."""
        if size <= len(self._buffer):
            return
        room = size + size // (8 if self.backing else 2)  # A file grows without a copy.
        shape = (room, *self.view.shape[1:])
        dtype = self.view.dtype
        if self.backing:
            try:
                self._buffer = _mapped(self.backing, shape, dtype)
                return
            except OSError:  # The disk is full, so it goes on in memory.
                self.backing = None
        self._buffer = np.zeros(shape, dtype)
        self._buffer[: len(self.view)] = self.view

    def resize(self, size: int) -> None:
        """Grow to `size` items; the new ones are zero."""
        self._reserve(size)
        self.view = self._buffer[:size]

    def attach(self, backing: Backing, size: int) -> None:
        """Take the first `size` items of a file as the content, and keep all changes there."""
        shape = (size, *self.view.shape[1:])
        dtype = self.view.dtype
        self.view = self._buffer = _mapped(backing, shape, dtype)
        self.backing = backing

    def widen(self, width: int, fill: int = 0) -> None:
        """Give a matrix more columns."""
        wider = np.full((len(self), width), fill, self.view.dtype)
        wider[:, : self.view.shape[1]] = self.view
        self.view = self._buffer = wider
        self.backing = None

    def append(self, items: NDArray[Any]) -> None:
        """Add items. `view` grows last, so another thread never sees items that are not written yet."""
        start = len(self)
        stop = start + len(items)
        self._reserve(stop)
        self._buffer[start:stop] = items
        self.view = self._buffer[:stop]
