"""Open addressing on 64-bit hashes, which stand for what they are hashes of.

A table is its keys in order of arrival, and slots that hold a key's place or -1.
"""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.growing import GrowingArray


@inlined
def mix(key: int, value: int) -> int:
    key = (key + value + 1) * -0x61C8864680B583EB
    key = (key ^ ((key >> 32) & 0xFFFFFFFF)) * -0x40A7B892E31B1A47
    return key ^ ((key >> 29) & 0x7FFFFFFFF)


@inlined
def slot_of(slots: Ints, keys: Ints, key: int) -> int:
    """The slot that holds the key's place, or the free one where it belongs."""
    slot = key & (len(slots) - 1)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@inlined
def free_slots(keys: int) -> Ints:
    return np.full(1 << int(math.log2(keys + 1) + 2), -1, np.int32)


@kernel
def _rehash(slots: Ints, keys: Ints) -> None:
    slots[:] = -1
    for place in range(len(keys)):
        slot = keys[place] & (len(slots) - 1)
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = place


def make_room(slots: GrowingArray, keys: Ints, more: int) -> None:
    """For so many more keys."""
    if 3 * (len(keys) + more) >= 2 * len(slots):
        slots.resize(1 << (3 * (len(keys) + more) // 2 + 8).bit_length())
        _rehash(slots.view, keys)


@kernel
def _number(slots: Ints, keys: Ints, size: int, asked: Ints) -> tuple[Ints, int]:
    """New keys are added as far as `keys` has room."""
    places = np.full(len(asked), -1, np.int32)
    for at in range(len(asked)):
        if asked[at]:
            slot = slot_of(slots, keys, asked[at])
            if slots[slot] < 0 and size < len(keys):
                slots[slot], keys[size] = size, asked[at]
                size += 1
            places[at] = slots[slot]
    return places, size


class Numbering:
    """Numbers hashes in order of arrival. 0 stands for none, and gets -1.

    >>> numbering = Numbering()
    >>> numbering.add(np.array([7, 0, 9, 7])).tolist(), numbering.find(np.array([9, 8])).tolist()
    ([0, -1, 1, 0], [1, -1])
    """

    def __init__(self) -> None:
        self.keys, self._slots = GrowingArray(np.int64), GrowingArray(np.int32)
        make_room(self._slots, self.keys.view, 0)

    def add(self, keys: Ints) -> Ints:
        size = len(self.keys)
        make_room(self._slots, self.keys.view, len(keys))
        self.keys.resize(size + len(keys))
        places, size = _number(self._slots.view, self.keys.view, size, keys)
        self.keys.resize(size)
        return places

    def find(self, keys: Ints) -> Ints:
        return _number(self._slots.view, self.keys.view, len(self.keys), keys)[0]


@kernel
def _factorize(numbers: Ints) -> tuple[Ints, Ints]:
    slots = free_slots(len(numbers))
    keys, firsts = np.empty(len(numbers), np.int64), np.empty(len(numbers), np.int64)
    places, size = np.empty(len(numbers), np.int64), 0
    for at in range(len(numbers)):
        key = mix(0, numbers[at])
        slot = slot_of(slots, keys, key)
        if slots[slot] < 0:
            slots[slot], keys[size], firsts[size] = size, key, at
            size += 1
        places[at] = slots[slot]
    return firsts[:size], places


def factorize(numbers: Ints) -> tuple[Ints, Ints]:
    """Where each distinct number first stands, and each number's place among those. It sorts nothing."""
    return _factorize(np.ascontiguousarray(numbers, np.int64))


@kernel
def _among(numbers: Ints, listed: Ints) -> Mask:
    slots, keys = free_slots(8 * len(listed)), np.empty(len(listed), np.int64)
    for place in range(len(listed)):
        keys[place] = mix(0, listed[place])
        slots[slot_of(slots, keys, keys[place])] = place
    found = np.empty(len(numbers), np.bool_)
    for at in range(len(numbers)):
        found[at] = slots[slot_of(slots, keys, mix(0, numbers[at]))] >= 0
    return found


def among(numbers: Ints, listed: Ints) -> Mask:
    """`np.isin` in one pass."""
    return _among(np.ascontiguousarray(numbers, np.int64), np.ascontiguousarray(listed, np.int64))
