"""Distinct texts, end to end as UTF-8, so that millions of them need no Python object.

The hash table is kept with the texts. Arrow's `index_in` builds one for each call, so it takes over a
thousand times as long to find 1,000 texts among a million.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, overload

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.hashing import enter_keys, make_room, mix

Bytes = NDArray[np.uint8]


@inlined
def _hash(data: Bytes, start: int, stop: int) -> int:
    key = stop - start
    for offset in range(start, stop):
        key = (key ^ data[offset]) * 0x100000001B3 + (key >> 40)
    return mix(key, 0)


@kernel
def _find(slots: Ints, hashes: Ints, data: Bytes, ends: Ints, wanted: Bytes, bounds: Ints) -> Ints:
    """Return each wanted text's code, or -1. The bytes decide, so that two values are never taken for one."""
    codes = np.full(len(bounds) - 1, -1, np.int32)
    for text in range(len(codes)):
        start = bounds[text]
        size = bounds[text + 1] - bounds[text]
        key = _hash(wanted, start, start + size)
        slot = key & (len(slots) - 1)
        while slots[slot] >= 0 and codes[text] < 0:
            code = slots[slot]
            same = hashes[code] == key and ends[code + 1] - ends[code] == size
            for offset in range(size if same else 0):
                same &= data[ends[code] + offset] == wanted[start + offset]
            if same:
                codes[text] = code
            slot = (slot + 1) & (len(slots) - 1)
    return codes


@kernel
def _points(data: Bytes, ends: Ints, codes: Ints) -> tuple[Ints, Ints]:
    """Decode the texts with these codes from UTF-8; see `Texts.points`."""
    size = 0
    for code in codes:
        size += ends[code + 1] - ends[code]
    points = np.empty(size, np.int32)
    starts = np.zeros(len(codes) + 1, np.int64)
    size = 0
    for number, code in enumerate(codes):
        for offset in range(ends[code], ends[code + 1]):
            byte = data[offset]
            if byte >> 6 == 0b10:  # A continuation byte brings six more bits.
                points[size - 1] = points[size - 1] << 6 | byte & 0x3F
            else:  # A first byte has 7, 5, 4 or 3 bits of the code point.
                mask = 0x7F if byte < 0x80 else 0x1F if byte < 0xE0 else 0x0F if byte < 0xF0 else 0x07
                points[size] = byte & mask
                size += 1
        starts[number + 1] = size
    return points[:size], starts


def _buffers(array: pa.Array) -> tuple[Bytes, Ints]:
    """Return an Arrow array's bytes, and the offsets at which its texts start and the last one ends."""
    array = array.cast(pa.large_string())
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    return np.frombuffer(data or b"", np.uint8).copy(), bounds.copy()


@kernel
def _hashes(data: Bytes, ends: Ints) -> Ints:
    keys = np.empty(len(ends) - 1, np.int64)
    for text in range(len(keys)):
        keys[text] = _hash(data, ends[text], ends[text + 1])
    return keys


def hashes(texts: Sequence[str]) -> Ints:
    return _hashes(*_buffers(pa.array(texts, pa.large_string())))


class Texts(Sequence[str]):
    """A list of distinct texts that only grows. A text's position is its code.

    >>> texts = Texts()
    >>> texts.extend(["", "Zürich", "東京𝄞"])
    >>> texts[1], texts[1:], texts.find(pa.array(["東京𝄞", "Zurich"])).tolist()
    ('Zürich', ['Zürich', '東京𝄞'], [2, -1])
    >>> "".join(map(chr, texts.points(np.array([2, 1]))[0]))
    '東京𝄞Zürich'
    """

    def __init__(self) -> None:
        self._data = GrowingArray(np.uint8)
        self._ends = GrowingArray.of(np.zeros(1, np.int64))
        self._hashes = GrowingArray(np.int64)
        self._slots = GrowingArray(np.int32)

    def __len__(self) -> int:
        return len(self._hashes.view)

    @overload
    def __getitem__(self, code: int | np.integer[Any]) -> str: ...
    @overload
    def __getitem__(self, code: slice) -> list[str]: ...
    def __getitem__(self, code: int | np.integer[Any] | slice) -> str | list[str]:
        if isinstance(code, slice):
            return list(self.take(np.arange(*code.indices(len(self)))))
        end = self._ends.view.item
        return str(self._data.view.data[end(code) : end(code + 1)], "utf-8")

    def take(self, codes: Ints) -> NDArray[Any]:
        """Return Python's strings, in the shape of `codes`. A code below 0 gives the first text."""
        points, starts = self.points(np.maximum(codes, 0).ravel())
        joined = str(points.data, "utf-32-le")
        taken = np.empty(np.size(codes), object)
        taken[:] = [joined[start:stop] for start, stop in pairwise(starts.tolist())]
        return taken.reshape(np.shape(codes))

    @property
    def hashes(self) -> Ints:
        """Each text's hash, by code. It is the same in every column and every process."""
        return self._hashes.view

    def points(self, codes: Ints) -> tuple[Ints, Ints]:
        """Return these texts' code points end to end, and where each text starts (and the last one ends)."""
        return _points(self._data.view, self._ends.view, np.ascontiguousarray(codes, np.int64))

    def _find(self, data: Bytes, bounds: Ints) -> Ints:
        return _find(self._slots.view, self._hashes.view, self._data.view, self._ends.view, data, bounds)

    def find(self, texts: pa.Array) -> Ints:
        """Return each text's code, or -1."""
        return self._find(*_buffers(texts)) if len(texts) else np.zeros(0, np.int32)

    def code(self, text: str) -> int:
        data = np.frombuffer(bytearray(text.encode(errors="surrogatepass")), np.uint8)
        return int(self._find(data, np.array([0, len(data)]))[0])

    def extend(self, texts: Sequence[str]) -> None:
        """Append texts, none of which may be here already."""
        if not texts:
            return
        data, bounds = _buffers(pa.array(texts, pa.large_string()))
        first = len(self)
        self._ends.append(bounds[1:] + len(self._data))
        self._data.append(data[: bounds[-1]])
        make_room(self._slots, self._hashes.view, len(texts))
        self._hashes.append(_hashes(data, bounds))
        enter_keys(self._slots.view, self._hashes.view, first)
