"""The two bookkeeping columns of a delivery: which row is newer, and which row deletes its key."""

from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.changes.keys import normalize_format
from ihc_dagster.changes.texts import to_mask
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import InputError

NO_VERSION = 0
"""The rank of a blank version."""
TRUE_WORDS = ("true", "t", "yes", "y", "1")
FALSE_WORDS = ("false", "f", "no", "n", "0")

_NUMBER = "a number"
_ZONED_TIME = "a time with a zone"
# The keys are what messages call each format.
_VERSION_FORMATS = {
    _NUMBER: r"^[+-]?\d+(\.\d+)?([eE][+-]?\d{1,3})?$",
    "a time without a zone": r"^\d{4}-\d\d-\d\d([T ][\d:.]+)?$",
    _ZONED_TIME: r"^\d{4}-\d\d-\d\d[T ][\d:.]+ ?(Z|UTC|[+-][\d:]+)$",
}


def _trim_and_null(cells: pa.Array, nulls: Collection[str]) -> pa.Array:
    """Strip the cells' outer spaces, and turn blanks and the texts in `nulls` into null."""
    cells = pc.utf8_trim_whitespace(cells)
    blanks = pa.array(["", *map(str.strip, nulls)], cells.type)
    return pc.if_else(pc.is_in(cells, blanks), None, cells)


def parse_deleted_flags(cells: pa.Array, nulls: Collection[str], delivery_name: str, column: str) -> Mask:
    """Return which cells of the deleted column are true. A blank cell is false.

    >>> parse_deleted_flags(pa.array(["True", "0", "1.0", ""]), (), "a.csv", "gone").tolist()
    [True, False, True, False]
    """
    filled = _trim_and_null(cells, nulls).fill_null(FALSE_WORDS[0])
    words = normalize_format(pc.utf8_lower(filled))
    is_valid = pc.is_in(words, pa.array(TRUE_WORDS + FALSE_WORDS, words.type))
    bad_row = pc.index(is_valid, False).as_py()
    if bad_row >= 0:
        raise InputError(
            f"{delivery_name}: data row {bad_row + 1} has {cells[bad_row].as_py()[:60]!r} in {column!r},"
            f" which is neither true ({', '.join(TRUE_WORDS)}) nor false ({', '.join(FALSE_WORDS)} or blank)."
        )
    return to_mask(pc.is_in(words, pa.array(TRUE_WORDS, words.type)))


def version_ranks(cells: pa.Array, nulls: Collection[str], delivery_name: str, column: str) -> Ints:
    """Rank the cells of the version column from 1, as numbers or as times. A blank gets `NO_VERSION`.

    Any other text is refused, since it has no order that is safe to assume.

    >>> version_ranks(pa.array(["10", "9", "9.0", ""]), (), "a.csv", "v").tolist()
    [2, 1, 1, 0]
    >>> version_ranks(pa.array(["2025-06-01 10:00+02:00", "2025-06-01T09:00:00Z"]), (), "a.csv", "v").tolist()
    [1, 2]
    """
    encoded = _trim_and_null(cells, nulls).dictionary_encode()
    if not len(encoded.dictionary):
        return np.full(len(cells), NO_VERSION)
    values = _sortable_values(encoded.dictionary, f"{delivery_name}: {column!r}")
    ranks = np.unique(values, return_inverse=True)[1] + 1
    # A blank gets the index -1, and so the appended item.
    return np.asarray(np.append(ranks, NO_VERSION)[encoded.indices.fill_null(-1).to_numpy()])


def _sortable_values(versions: pa.Array, location: str) -> np.ndarray:
    """Convert the distinct texts of a version column to numbers that sort as the versions do."""
    version_format = _common_format(versions, location)
    if version_format == _NUMBER:
        with suppress(pa.ArrowInvalid):
            return np.asarray(versions.cast(pa.int64()))
        # Floats could round two long numbers to one.
        return np.array(list(map(Decimal, versions.to_pylist())), object)

    zone = "UTC" if version_format == _ZONED_TIME else None
    # Arrow wants the zone as `Z` or an offset, with no space before it.
    times = pc.replace_substring(versions, "UTC", "Z")
    times = pc.replace_substring_regex(times, r" ([Z+-])", r"\1")
    with suppress(pa.ArrowInvalid):  # Nanoseconds reach only from the year 1678 to 2262.
        return np.asarray(times.cast(pa.timestamp("ns", zone)).cast(pa.int64()))
    try:
        return np.asarray(times.cast(pa.timestamp("us", zone)).cast(pa.int64()))
    except pa.ArrowInvalid as error:
        raise InputError(f"{location} holds a time that does not exist ({error}).") from None


def _common_format(versions: pa.Array, location: str) -> str:
    """Return the one of `_VERSION_FORMATS` that all the texts have, and refuse them if there is none."""
    example_by_format = {}
    recognized = np.zeros(len(versions), bool)
    for name, pattern in _VERSION_FORMATS.items():
        if recognized.all():
            break
        fits = to_mask(pc.match_substring_regex(versions, pattern))
        if fits.any():
            example_by_format[name] = versions[int(fits.argmax())].as_py()
            recognized |= fits
    if not recognized.all():
        bad_text = versions[int(recognized.argmin())].as_py()
        raise InputError(
            f"{location} holds {bad_text[:60]!r}, here or in the table. A version"
            " must be a number, or a date or time such as 2025-03-01 08:00:00."
        )
    if len(example_by_format) > 1:
        examples = " and ".join(f"{name}, {text[:60]!r}," for name, text in example_by_format.items())
        raise InputError(f"{location} holds {examples} here or in the table. They cannot be compared.")
    return next(iter(example_by_format))
