"""One column's entries on values, kept so that saving and loading the state takes no time for each entry."""

import pickle
from collections.abc import Iterator, MutableMapping
from typing import Any

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.records import Spelling


class SpellingEntries(MutableMapping[int, Spelling]):
    """A dictionary from a value's code to its entry, in the order of the codes.

    A long table has entries by the hundred thousand, and a batch reads few of them. So an entry is packed
    into bytes when it is first saved, and a later process unpacks it only when it is asked for.

    >>> entries = SpellingEntries()
    >>> entries[3] = Spelling("DOG", "Dog")
    >>> pickle.loads(pickle.dumps(entries))[3].form, list(entries)
    ('Dog', [3])
    """

    def __init__(self) -> None:
        self._count = 0
        self._has_entry = GrowingArray(bool)
        self._unpacked: dict[int, Spelling] = {}
        self._packed = GrowingArray(np.uint8)
        self._spans = GrowingArray(np.int64, 2)
        """By code: where its entry begins and ends in `_packed`. Both are 0 until it has been packed."""

    def __getstate__(self) -> dict[str, Any]:
        self._pack_new_entries()
        return vars(self) | {"_unpacked": {}}

    def _pack_new_entries(self) -> None:
        codes = np.flatnonzero(self._has_entry.view & (self._spans.view[:, 1] == 0))
        packed = [pickle.dumps(tuple(vars(self._unpacked[code]).values())) for code in codes.tolist()]
        sizes = np.array(list(map(len, packed)), np.int64)
        ends = len(self._packed) + np.cumsum(sizes)
        self._packed.append(np.frombuffer(b"".join(packed), np.uint8))
        self._spans.view[codes] = np.column_stack((ends - sizes, ends))

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self._has_entry.view).tolist())

    def __contains__(self, code: object) -> bool:
        assert isinstance(code, int | np.integer)
        return bool(0 <= code < len(self._has_entry) and self._has_entry.view[code])

    def __getitem__(self, code: int) -> Spelling:
        if code not in self._unpacked:
            if code not in self:
                raise KeyError(code)
            start, stop = self._spans.view[code]
            self._unpacked[code] = Spelling(*pickle.loads(self._packed.view[start:stop].data))
        return self._unpacked[code]

    def __setitem__(self, code: int, entry: Spelling) -> None:
        if code >= len(self._has_entry):
            self._has_entry.resize(code + 1)
            self._spans.resize(code + 1)
        self._count += code not in self
        self._has_entry.view[code] = True
        self._spans.view[code] = 0
        self._unpacked[code] = entry

    def __delitem__(self, code: int) -> None:
        if code not in self:
            raise KeyError(code)
        self._count -= 1
        self._has_entry.view[code] = False
        self._unpacked.pop(code, None)

    def exist_for(self, codes: Ints) -> Mask:
        """Tell which of these codes have an entry."""
        return np.asarray(np.append(self._has_entry.view, False).take(codes, mode="clip"))
