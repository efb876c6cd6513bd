"""Hash tables with open addressing, keyed by 64-bit hashes that stand for what they are hashes of.

A table is two arrays: its `keys` in order of arrival, and `slots` that hold a key's position or -1. Unlike a
library's tables, plain arrays can be read in kernels, grown in place and mapped from a checkpoint's files.
Adding 1,000 keys to a million takes a pandas `Index`, which must be rebuilt, several hundred times as long.
"""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.growing import GrowingArray

HashTable = tuple[Ints, Ints]
"""A hash table's slots and keys."""


@inlined
def mix(key: int, value: int) -> int:
    """Return the hash of `key` followed by `value`."""
    key = (key + value + 1) * -0x61C8864680B583EB
    key = (key ^ ((key >> 32) & 0xFFFFFFFF)) * -0x40A7B892E31B1A47
    return key ^ ((key >> 29) & 0x7FFFFFFFF)


@inlined
def slot_of(slots: Ints, keys: Ints, key: int) -> int:
    """Return the slot that holds the key's position, or the free one where it belongs."""
    slot = key & (len(slots) - 1)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@inlined
def free_slots(keys: int) -> Ints:
    """Return empty slots for so many keys. Their number is a power of two, so that `&` can wrap around."""
    return np.full(1 << int(math.log2(keys + 1) + 2), -1, np.int32)


@kernel
def enter_keys(slots: Ints, keys: Ints, first: int) -> None:
    """Give a free slot to each key from position `first` on. Equal keys get a slot each."""
    for position in range(first, len(keys)):
        slot = keys[position] & (len(slots) - 1)
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = position


def make_room(slots: GrowingArray, keys: Ints, more: int) -> None:
    """Grow the slots, if so many more keys would fill two thirds of them."""
    if 3 * (len(keys) + more) >= 2 * len(slots):
        slots.resize(1 << (3 * (len(keys) + more) // 2 + 8).bit_length())
        slots.view[:] = -1
        enter_keys(slots.view, keys, 0)


@kernel
def _number(slots: Ints, keys: Ints, size: int, wanted: Ints) -> tuple[Ints, int]:
    """Return the wanted keys' positions and the table's size. New keys are added while `keys` has room."""
    positions = np.full(len(wanted), -1, np.int32)
    for index in range(len(wanted)):
        if wanted[index]:
            slot = slot_of(slots, keys, wanted[index])
            if slots[slot] < 0 and size < len(keys):
                slots[slot] = size
                keys[size] = wanted[index]
                size += 1
            positions[index] = slots[slot]
    return positions, size


class Numbering:
    """Numbers hashes in order of arrival. 0 stands for none, and gets -1.

    >>> numbering = Numbering()
    >>> numbering.add(np.array([7, 0, 9, 7])).tolist(), numbering.find(np.array([9, 8])).tolist()
    ([0, -1, 1, 0], [1, -1])
    """

    def __init__(self) -> None:
        self.keys = GrowingArray(np.int64)
        self._slots = GrowingArray(np.int32)
        make_room(self._slots, self.keys.view, 0)

    def add(self, keys: Ints) -> Ints:
        """Return each key's number, and give new keys the next numbers."""
        size = len(self.keys)
        make_room(self._slots, self.keys.view, len(keys))
        self.keys.resize(size + len(keys))
        positions, size = _number(self._slots.view, self.keys.view, size, keys)
        self.keys.resize(size)
        return positions

    def find(self, keys: Ints) -> Ints:
        """Return each key's number, or -1."""
        return _number(self._slots.view, self.keys.view, len(self.keys), keys)[0]

    @property
    def table(self) -> HashTable:
        """The arrays in which a kernel looks a key up, with `number_in`."""
        return self._slots.view, self.keys.view


@inlined
def number_in(table: HashTable, key: int) -> int:
    """Return a key's number in a `Numbering`, or -1."""
    slots, keys = table
    return slots[slot_of(slots, keys, key)]  # type: ignore[no-any-return]


@kernel
def _factorize(numbers: Ints) -> tuple[Ints, Ints]:
    slots = free_slots(len(numbers))
    keys = np.empty(len(numbers), np.int64)
    firsts = np.empty(len(numbers), np.int64)
    positions = np.empty(len(numbers), np.int64)
    size = 0
    for index in range(len(numbers)):
        key = mix(0, numbers[index])
        slot = slot_of(slots, keys, key)
        if slots[slot] < 0:
            slots[slot] = size
            keys[size] = key
            firsts[size] = index
            size += 1
        positions[index] = slots[slot]
    return firsts[:size], positions


def factorize(numbers: Ints) -> tuple[Ints, Ints]:
    """Return where each distinct number first occurs, and each number's position among those.

    `pd.factorize` is as fast at a million items, but takes four times as long at a batch's 10,000.

    >>> [part.tolist() for part in factorize(np.array([9, 9, 4, 9]))]
    [[0, 2], [0, 0, 1, 0]]
    """
    return _factorize(np.ascontiguousarray(numbers, np.int64))
