"""One column's values, their integer codes, and facts about each."""

import re
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, distinct
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.texts import Texts, hashes

DIGITS = re.compile(r"\d+")
PADDING = re.compile(r"^0+(?=[1-9]\d{2,}$)")
"""Zeros before a code. Short ones such as 1 and 01 may well be two codes."""
NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
STEP = 1 << 16


def as_number(text: str) -> float:
    return float(text) if NUMBER.fullmatch(text) else np.nan


def _numbered(keys: Iterable[Hashable | None]) -> Ints:
    """Hash keys, with 0 for None. Python's `hash` differs between processes, and is equal for -1 and -2."""
    texts = ["" if key is None else f"'{key}" if isinstance(key, str) else repr(key) for key in keys]
    return np.asarray(hashes(texts) * np.array(list(map(bool, texts))))


def _form(text: str) -> str:
    return PADDING.sub("", " ".join(text.lower().split()))


def _kinds_of_character(text: str) -> int:
    return bool(DIGITS.search(text)) + 2 * (text != text.lower()) + 4 * (text != text.upper())


class Vocabulary:
    """One column's values. Codes follow the order of first appearance, so they never change.

    >>> vocabulary = Vocabulary(nulls=["n/a"])
    >>> codes, new = vocabulary.encode(pa.array(["b", " ", "a", "n/a", "b"]))
    >>> codes.tolist(), new
    ([1, 0, 2, 0, 1], ['b', 'a'])
    """

    def __init__(self, nulls: Iterable[str]) -> None:
        self.texts = Texts()
        self.texts.extend([""])
        self._nulls = {"", *(marker.strip() for marker in nulls)}
        self._derived: dict[Hashable, GrowingArray] = {}
        self._some: dict[str, tuple[GrowingArray, GrowingArray]] = {}
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        numbers = {name: arrays for name, arrays in self._some.items() if arrays[0].view.dtype != object}
        return vars(self) | {"_some": numbers, "_lock": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, _lock=threading.RLock())

    def without_facts(self) -> "Vocabulary":
        """Return a vocabulary that shares these texts, and will derive its facts anew."""
        bare = Vocabulary(self._nulls)
        bare.texts = self.texts
        return bare

    def __len__(self) -> int:
        return len(self.texts)

    def encode(self, column: pa.Array | pa.ChunkedArray) -> tuple[Ints, list[str]]:
        """Return the cells' codes, and the new values that `texts` must be extended by for those to hold."""
        if isinstance(column, pa.ChunkedArray):
            column = column.cast(pa.large_string()).combine_chunks()  # Together they may pass 2 GB.
        coded = column.dictionary_encode()
        codes = self.texts.find(coded.dictionary)
        unseen = np.flatnonzero(codes < 0)
        texts = coded.dictionary.take(unseen).to_numpy(zero_copy_only=False)
        filled = np.array([text.strip() not in self._nulls for text in texts], bool)
        codes[unseen] = np.where(filled, len(self) - 1 + np.cumsum(filled), MISSING)
        return codes[coded.indices.to_numpy()], texts[filled].tolist()

    def add(self, texts: list[str]) -> Ints:
        """Return the codes of these texts, which are new ones if need be."""
        codes, new = self.encode(pa.array(texts, pa.large_string()))
        self.texts.extend(new)
        return codes.astype(np.int64)

    def code(self, text: str) -> int | None:
        """Return a text's code, or None if it is no value of the column."""
        code = MISSING if text.strip() in self._nulls else self.texts.code(text)
        return None if code < 0 else code

    def intern(self, text: str) -> int:
        """Return a text's code, which is a new one if need be."""
        code = self.code(text)
        if code is None:
            code = len(self)
            self.texts.extend([text])
        return code

    def derive(
        self, name: Hashable, dtype: DTypeLike, compute: Callable[[list[str]], Any], *shape: int
    ) -> NDArray[Any]:
        """Return a fact for every code, which is computed once for each value.

        `compute` gets lists of new values. The facts are saved with the state, so `name` must be plain data.
        """
        facts = self._derived.get(name)
        if facts is not None and len(facts.view) == len(self.texts):
            return facts.view
        with self._lock:
            facts = self._derived.setdefault(name, GrowingArray(dtype, *shape))
            for start in range(len(facts), len(self), STEP):
                facts.append(np.asarray(compute(self.texts[start : start + STEP]), dtype))
            return facts.view

    def keys(self, name: Hashable, key: Callable[[str], Hashable | None]) -> Ints:
        """Return, by code, a number that values share if their keys are equal; 0 for no key."""
        return self.derive(name, np.int64, lambda texts: _numbered(map(key, texts)))

    def derive_for(
        self, name: str, dtype: DTypeLike, fact: Callable[[str], Any], codes: Ints
    ) -> NDArray[Any]:
        """Return a costly fact for just these codes. Like `derive`, it computes each only once."""
        with self._lock:
            if name not in self._some:
                self._some[name] = GrowingArray(dtype), GrowingArray(bool)
            (facts, known) = self._some[name]
            codes = np.maximum(codes, MISSING)
            facts.resize(len(self))
            known.resize(len(self))
            new = distinct(codes[~known.view[codes]])
            if len(new):
                facts.view[new] = np.fromiter(map(fact, self.texts.take(new)), dtype, len(new))
                known.view[new] = True
            return np.asarray(facts.view[codes])

    @property
    def numbers(self) -> Floats:
        """Each value as a number, or NaN."""
        return self.derive("numbers", np.float64, lambda texts: list(map(as_number, texts)))

    def differ_in_digits(self, first: Ints, second: Ints) -> Mask:
        """Tell where two values are the same but for their numbers."""
        shapes = self.keys("without digits", lambda text: DIGITS.sub("0", text))
        return np.asarray((shapes[first] == shapes[second]) & (self.forms[first] != self.forms[second]))

    @property
    def forms(self) -> Ints:
        """A number that values share if they differ only in case, spacing or leading zeros."""
        return self.keys("forms", _form)

    @property
    def patterns(self) -> Ints:
        """Which kinds of character each value holds, as bits: digits, capitals and small letters."""
        return self.derive("patterns", np.int8, lambda texts: list(map(_kinds_of_character, texts)))

    @property
    def lengths(self) -> Ints:
        return self.derive("lengths", np.int64, lambda texts: list(map(len, texts)))
