"""Distinct texts, end to end as UTF-8, so that millions of them need no Python object."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, overload

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.hashing import make_room, mix

Bytes = NDArray[np.uint8]


@inlined
def _hash(data: Bytes, start: int, stop: int) -> int:
    key = stop - start
    for at in range(start, stop):
        key = (key ^ data[at]) * 0x100000001B3 + (key >> 40)
    return mix(key, 0)


@kernel
def _find(slots: Ints, hashes: Ints, data: Bytes, ends: Ints, asked: Bytes, bounds: Ints) -> Ints:
    """The bytes decide, and not the hash: two values must never be taken for one."""
    found = np.full(len(bounds) - 1, -1, np.int32)
    for text in range(len(found)):
        start, size = bounds[text], bounds[text + 1] - bounds[text]
        key = _hash(asked, start, start + size)
        slot = key & (len(slots) - 1)
        while slots[slot] >= 0 and found[text] < 0:
            code = slots[slot]
            same = hashes[code] == key and ends[code + 1] - ends[code] == size
            for at in range(size if same else 0):
                same &= data[ends[code] + at] == asked[start + at]
            if same:
                found[text] = code
            slot = (slot + 1) & (len(slots) - 1)
    return found


@kernel
def _enter(slots: Ints, hashes: Ints, first: int) -> None:
    for code in range(first, len(hashes)):
        slot = hashes[code] & (len(slots) - 1)
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = code


@kernel
def _points(data: Bytes, ends: Ints, codes: Ints) -> tuple[Ints, Ints]:
    size = 0
    for code in codes:
        size += ends[code + 1] - ends[code]
    points, starts, size = np.empty(size, np.int32), np.zeros(len(codes) + 1, np.int64), 0
    for place, code in enumerate(codes):
        for at in range(ends[code], ends[code + 1]):
            byte = data[at]
            if byte >> 6 == 2:
                points[size - 1] = points[size - 1] << 6 | byte & 0x3F
            else:
                points[size] = byte & (0x7F if byte < 0x80 else 0x1F if byte < 0xF0 else 0x07)
                points[size] &= 0x0F if byte >> 4 == 14 else 0x7F
                size += 1
        starts[place + 1] = size
    return points[:size], starts


def _buffers(array: pa.Array) -> tuple[Bytes, Ints]:
    array = array.cast(pa.large_string())
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    return np.frombuffer(data or b"", np.uint8).copy(), bounds.copy()


@kernel
def _hashes(data: Bytes, ends: Ints) -> Ints:
    found = np.empty(len(ends) - 1, np.int64)
    for text in range(len(found)):
        found[text] = _hash(data, ends[text], ends[text + 1])
    return found


def hashes(texts: Sequence[str]) -> Ints:
    return _hashes(*_buffers(pa.array(texts, pa.large_string())))


class Texts(Sequence[str]):
    """
    >>> texts = Texts()
    >>> texts.extend(["", "Zürich", "東京𝄞"])
    >>> texts[1], texts[1:], texts.find(pa.array(["東京𝄞", "Zurich"])).tolist()
    ('Zürich', ['Zürich', '東京𝄞'], [2, -1])
    >>> "".join(map(chr, texts.points(np.array([2, 1]))[0]))
    '東京𝄞Zürich'
    """

    def __init__(self) -> None:
        self._data, self._ends = GrowingArray(np.uint8), GrowingArray.of(np.zeros(1, np.int64))
        self._hashes, self._slots = GrowingArray(np.int64), GrowingArray(np.int32)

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
        """As Python's strings, in the shape of `codes`. A code below 0 gives the first."""
        points, starts = self.points(np.maximum(codes, 0).ravel())
        joined, bounds, taken = (
            str(points.data, "utf-32-le"),
            starts.tolist(),
            np.empty(np.size(codes), object),
        )
        taken[:] = [joined[start:stop] for start, stop in pairwise(bounds)]
        return taken.reshape(np.shape(codes))

    @property
    def hashes(self) -> Ints:
        """By code. A text has the same in every column and every process."""
        return self._hashes.view

    def points(self, codes: Ints) -> tuple[Ints, Ints]:
        """These texts' code points end to end, and where each text starts (and the last one ends)."""
        return _points(self._data.view, self._ends.view, np.ascontiguousarray(codes, np.int64))

    def _find(self, data: Bytes, bounds: Ints) -> Ints:
        return _find(self._slots.view, self._hashes.view, self._data.view, self._ends.view, data, bounds)

    def find(self, texts: pa.Array) -> Ints:
        """Each one's code, or -1."""
        return self._find(*_buffers(texts)) if len(texts) else np.zeros(0, np.int32)

    def code(self, text: str) -> int:
        data = np.frombuffer(bytearray(text.encode(errors="surrogatepass")), np.uint8)
        return int(self._find(data, np.array([0, len(data)]))[0])

    def extend(self, texts: Sequence[str]) -> None:
        if not texts:
            return
        (data, bounds), first = _buffers(pa.array(texts, pa.large_string())), len(self)
        self._ends.append(bounds[1:] + len(self._data))
        self._data.append(data[: bounds[-1]])
        make_room(self._slots, self._hashes.view, len(texts))
        self._hashes.append(_hashes(data, bounds))
        _enter(self._slots.view, self._hashes.view, first)
