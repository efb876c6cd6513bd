"""Reading a feed's version column and its deleted column."""

from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.changes.keys import fold
from ihc_dagster.changes.texts import mask
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import InputError

NO_VERSION = 0
"""The rank of a blank version."""
TRUE, FALSE = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")

_FORMATS = {
    "a number": r"^[+-]?\d+(\.\d+)?([eE][+-]?\d{1,3})?$",
    "a time without a zone": r"^\d{4}-\d\d-\d\d([T ][\d:.]+)?$",
    "a time with a zone": r"^\d{4}-\d\d-\d\d[T ][\d:.]+ ?(Z|UTC|[+-][\d:]+)$",
}


def _trimmed(cells: pa.Array, nulls: Collection[str]) -> pa.Array:
    """The cells without outer spaces, and null where they mean nothing."""
    cells = pc.utf8_trim_whitespace(cells)
    blanks = pa.array(["", *map(str.strip, nulls)], cells.type)
    return pc.if_else(pc.is_in(cells, blanks), None, cells)


def deletes(cells: pa.Array, nulls: Collection[str], source: str, column: str) -> Mask:
    """Tell which rows of a deleted column are true. A blank one is not.

    >>> deletes(pa.array(["True", "0", "1.0", ""]), (), "a.csv", "gone").tolist()
    [True, False, True, False]
    """
    words = fold(pc.utf8_lower(_trimmed(cells, nulls).fill_null(FALSE[0])))
    if (odd := pc.index(pc.is_in(words, pa.array(TRUE + FALSE, words.type)), False).as_py()) >= 0:
        raise InputError(
            f"{source}: data row {odd + 1} has {cells[odd].as_py()[:60]!r} in {column!r}, which is neither"
            f" true ({', '.join(TRUE)}) nor false ({', '.join(FALSE)} or blank)."
        )
    return mask(pc.is_in(words, pa.array(TRUE, words.type)))


def version_ranks(cells: pa.Array, nulls: Collection[str], source: str, column: str) -> Ints:
    """Rank versions from 1, as numbers or as moments. Text has no order that is safe to assume.

    >>> version_ranks(pa.array(["10", "9", "9.0", ""]), (), "a.csv", "v").tolist()
    [2, 1, 1, 0]
    >>> version_ranks(pa.array(["2025-06-01 10:00+02:00", "2025-06-01T09:00:00Z"]), (), "a.csv", "v").tolist()
    [1, 2]
    """
    coded = _trimmed(cells, nulls).dictionary_encode()
    if not len(coded.dictionary):
        return np.full(len(cells), NO_VERSION)
    ranks = np.unique(_comparable(coded.dictionary, f"{source}: {column!r}"), return_inverse=True)[1] + 1
    return np.asarray(np.append(ranks, NO_VERSION)[coded.indices.fill_null(-1).to_numpy()])


def _comparable(versions: pa.Array, place: str) -> np.ndarray:
    """Convert distinct versions, which must all have one of the formats, to values that sort."""
    examples = {}
    known = np.zeros(len(versions), bool)
    for name, pattern in _FORMATS.items():
        if not known.all() and (fits := mask(pc.match_substring_regex(versions, pattern))).any():
            examples[name] = versions[int(fits.argmax())].as_py()
            known |= fits
    if not known.all():
        raise InputError(
            f"{place} holds {versions[int(known.argmin())].as_py()[:60]!r}, here or in the table. A version"
            " must be a number, or a date or time such as 2025-03-01 08:00:00."
        )
    if len(examples) > 1:
        both = " and ".join(f"{name}, {text[:60]!r}," for name, text in examples.items())
        raise InputError(f"{place} holds {both} here or in the table. They cannot be compared.")
    if "a number" in examples:
        with suppress(pa.ArrowInvalid):
            return np.asarray(versions.cast(pa.int64()))
        return np.array(list(map(Decimal, versions.to_pylist())), object)
    zone = "UTC" if "a time with a zone" in examples else None
    moments = pc.replace_substring_regex(pc.replace_substring(versions, "UTC", "Z"), r" ([Z+-])", r"\1")
    with suppress(pa.ArrowInvalid):  # Nanoseconds reach only from the year 1678 to 2262.
        return np.asarray(moments.cast(pa.timestamp("ns", zone)).cast(pa.int64()))
    try:
        return np.asarray(moments.cast(pa.timestamp("us", zone)).cast(pa.int64()))
    except pa.ArrowInvalid as error:
        raise InputError(f"{place} holds a time that does not exist ({error}).") from None
