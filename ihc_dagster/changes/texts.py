"""Operations on long Arrow arrays of text, with no Python loop over their cells."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.coded.arrays import Ints, Mask

Texts: TypeAlias = pa.ChunkedArray | pa.Array
SEPARATOR = "\0"
"""It keeps joined cells apart, since no cell may hold a NUL character."""


def concat_texts(parts: Iterable[Texts]) -> pa.Array:
    """Put arrays end to end, as one array of large strings."""
    arrays = [pa.array([], pa.large_string())]  # Arrow cannot concatenate no arrays.
    for part in parts:
        chunks = part.chunks if isinstance(part, pa.ChunkedArray) else [part]
        arrays.extend(chunk.cast(pa.large_string()) for chunk in chunks)
    return pa.concat_arrays(arrays)


def row_texts(columns: Iterable[Texts]) -> Texts:
    """Join the cells of each row into one text, with `SEPARATOR` between them."""
    cells = (column.cast(pa.large_string()) for column in columns)
    return pc.binary_join_element_wise(*cells, pa.scalar(SEPARATOR, pa.large_string()))


def to_mask(truths: Texts) -> Mask:
    """Convert Arrow's booleans to NumPy's."""
    return np.array(truths, bool)


def count_earlier_repeats(texts: pa.Array) -> Ints:
    """Count, for each text, how often it has come before.

    >>> count_earlier_repeats(pa.array(["a", "b", "a", "a"])).tolist()
    [0, 0, 1, 2]
    """
    codes = texts.dictionary_encode().indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    counts = np.empty(len(codes), np.int64)
    counts[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return counts


def number_repeats(texts: pa.Array) -> pa.Array:
    """Make equal texts distinct by a count, so that the nth matches another table's nth."""
    return row_texts([texts, pa.array(count_earlier_repeats(texts))])
