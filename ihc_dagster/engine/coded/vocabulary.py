"""One column's values and their integer codes."""

import re
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Growing, Ints, Mask

DIGITS = re.compile(r"\d+")
PADDING = re.compile(r"^0+(?=[1-9]\d{2,}$)")
"""Zeros before a code. Short ones such as 1 and 01 may well be two codes."""
NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)


def as_number(text: str) -> float:
    return float(text) if NUMBER.fullmatch(text) else np.nan


class Vocabulary:
    """Codes follow the order of first appearance, so they never change.

    >>> vocabulary = Vocabulary(nulls=["n/a"])
    >>> codes, new = vocabulary.encode(pa.array(["b", " ", "a", "n/a", "b"]))
    >>> codes.tolist(), new
    ([1, 0, 2, 0, 1], ['b', 'a'])
    """

    def __init__(self, nulls: Iterable[str]) -> None:
        self.texts = [""]
        self._codes: dict[str, int] = {}
        self._forms: dict[str, int] = {}
        self._nulls = {"", *(marker.strip() for marker in nulls)}
        self._derived: dict[Hashable, Growing] = {}
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self.texts)

    def encode(self, column: pa.Array | pa.ChunkedArray) -> tuple[Ints, list[str]]:
        """The codes, and the new values that `extend` must be given for them to hold."""
        if isinstance(column, pa.ChunkedArray):
            column = column.cast(pa.large_string()).combine_chunks()  # Together they may pass 2 GB.
        coded = column.dictionary_encode()
        self._catch_up()
        texts = coded.dictionary.to_numpy(zero_copy_only=False)
        codes = np.fromiter(map(self._codes.get, texts, repeat(MISSING)), np.int32, len(texts))
        unseen = np.flatnonzero(codes == MISSING)
        unseen = unseen[[text.strip() not in self._nulls for text in texts[unseen]]]
        codes[unseen] = len(self) + np.arange(len(unseen))
        return codes[coded.indices.to_numpy()], texts[unseen].tolist()

    def _catch_up(self) -> None:
        """The lookup is filled on demand: a process that only reads never pays for it."""
        with self._lock:
            known = len(self._codes) + 1
            self._codes.update(zip(self.texts[known:], range(known, len(self)), strict=True))

    def code(self, text: str) -> int | None:
        self._catch_up()
        return MISSING if text.strip() in self._nulls else self._codes.get(text)

    def intern(self, text: str) -> int:
        """Its code, which is a new one if need be."""
        if (code := self.code(text)) is None:
            self.texts.append(text)
        return len(self) - 1 if code is None else code

    def extend(self, texts: Sequence[str]) -> None:
        self.texts.extend(texts)

    def derive(self, name: Hashable, dtype: DTypeLike, compute: Callable[[list[str]], Any]) -> NDArray[Any]:
        """One fact for each code, computed once for each value."""
        with self._lock:
            facts = self._derived.get(name)
            if facts is None:
                facts = self._derived[name] = Growing(dtype)
            if len(facts) < len(self):
                facts.append(np.asarray(compute(self.texts[len(facts) :]), dtype))
            return facts.view

    @property
    def numbers(self) -> Floats:
        """Each value as a number, or NaN."""
        return self.derive("numbers", np.float64, lambda texts: [as_number(text) for text in texts])

    @property
    def strings(self) -> NDArray[np.object_]:
        return self.derive("strings", object, lambda texts: texts)

    @property
    def folded(self) -> NDArray[np.object_]:
        return self.derive("folded", object, lambda texts: [text.lower() for text in texts])

    def differ_in_digits(self, first: Ints, second: Ints) -> Mask:
        """Where two values are the same but for their numbers."""
        shapes = self.derive("shapes", object, lambda texts: [DIGITS.sub("0", text) for text in texts])
        return np.asarray((shapes[first] == shapes[second]) & (self.forms[first] != self.forms[second]))

    @property
    def forms(self) -> Ints:
        """A number that values share if they differ only in case, spacing or leading zeros."""

        def form(text: str) -> int:
            words = " ".join(text.lower().split())
            return self._forms.setdefault(PADDING.sub("", words), len(self._forms))

        return self.derive("forms", np.int32, lambda texts: [form(text) for text in texts])

    @property
    def patterns(self) -> Ints:
        """Which kinds of character each value holds, as bits: digits, capitals and small letters."""

        def kinds(text: str) -> int:
            return bool(DIGITS.search(text)) + 2 * (text != text.lower()) + 4 * (text != text.upper())

        return self.derive("patterns", np.int8, lambda texts: [kinds(text) for text in texts])

    @property
    def lengths(self) -> Ints:
        return self.derive("lengths", np.int64, lambda texts: [len(text) for text in texts])
