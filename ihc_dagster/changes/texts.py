"""Operations on long arrays of text."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.coded.arrays import Ints, Mask

Texts: TypeAlias = pa.ChunkedArray | pa.Array
SEPARATOR = "\0"
"""No cell holds it."""


def joined(parts: Iterable[Texts]) -> pa.Array:
    """Put arrays end to end."""
    chunks = [c for part in parts for c in (part.chunks if isinstance(part, pa.ChunkedArray) else [part])]
    return pa.concat_arrays([pa.array([], pa.large_string()), *(c.cast(pa.large_string()) for c in chunks)])


def lines(columns: Iterable[Texts]) -> Texts:
    """Give each row of these columns as one text."""
    cells = (column.cast(pa.large_string()) for column in columns)
    return pc.binary_join_element_wise(*cells, pa.scalar(SEPARATOR, pa.large_string()))


def mask(truths: Texts) -> Mask:
    return np.array(truths, bool)


def repeats(texts: pa.Array) -> Ints:
    """Count how often each text has come before."""
    codes = texts.dictionary_encode().indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    counts = np.empty(len(codes), np.int64)
    counts[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return counts


def numbered(texts: pa.Array) -> pa.Array:
    """Make texts distinct, so that the first of each matches another table's first, and so on."""
    return lines([texts, pa.array(repeats(texts))])
