"""Telling a delivery's new, updated and unchanged rows apart, and finding those that it deletes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import HeldError, InputError
from ihc_dagster.feed.order import NONE, Removals


@dataclass(frozen=True)
class Changes:
    fresh: Mask
    """The delivery's rows that are stored: new ones and updates."""
    holds: Ints
    """For each of its rows, the number of the version that it is; `NONE` if a later one overrules it."""
    removals: Removals

    @property
    def updated(self) -> int:
        successors = self.removals.successors
        return len(np.unique(successors[successors != NONE]))

    @property
    def deleted(self) -> int:
        return int((self.removals.successors == NONE).sum())


def joined(parts: Iterable[pa.ChunkedArray | pa.Array]) -> pa.Array:
    chunks = [c for part in parts for c in (part.chunks if isinstance(part, pa.ChunkedArray) else [part])]
    return pa.concat_arrays([pa.array([], pa.large_string()), *(c.cast(pa.large_string()) for c in chunks)])


def _repeats(texts: pa.Array) -> Ints:
    """How often each text has come before."""
    codes = texts.dictionary_encode().indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    repeats = np.empty(len(codes), np.int64)
    repeats[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return repeats


def numbered(texts: pa.Array) -> pa.Array:
    """The same texts made distinct: the first of each matches another table's first, and so on."""
    counts = pa.array(_repeats(texts)).cast(pa.large_string())
    return pc.binary_join_element_wise(texts, counts, pa.scalar("\0", pa.large_string()))


def lines(chunk: pa.Table) -> pa.ChunkedArray:
    """Each row as one text. No cell holds a NUL."""
    cells = (column.cast(pa.large_string()) for column in chunk.columns)
    return pc.binary_join_element_wise(*cells, pa.scalar("\0", pa.large_string()))


def keys_of(
    chunks: Iterable[pa.Table],
    key: int,
    present: bool,
    source: str,
    column: str,
    mode: str,
    *,
    last_counts: bool = False,
) -> pa.Array:
    """Each row's key. Where only the last row with a key counts, the others get null."""
    if not present:
        raise InputError(
            f"{source}: it lacks the key column {column!r}. If that was renamed, give `--rename`."
        )
    keys = joined(chunk.column(key) for chunk in chunks)
    if (blank := pc.index(pc.utf8_trim_whitespace(keys), "").as_py()) >= 0:
        raise InputError(
            f"{source}: data row {blank + 1} has no {column!r}, and under `{mode}` every row needs its key."
        )
    if pc.count_distinct(keys).as_py() < len(keys):
        if last_counts:
            return pc.if_else(_repeats(keys[::-1])[::-1] > 0, None, keys)
        again = np.flatnonzero(_repeats(keys))
        first = keys.take(again[:1]).to_pylist()[0]
        raise InputError(
            f"{source}: data rows {pc.index(keys, first).as_py() + 1} and {again[0] + 1} have the same"
            f" {column!r},"
            f" {first[:60]!r}. Under `{mode}` a key may come once in each delivery;"
            f" {len(again):,} repeat."
        )
    return keys


def earlier_versions(keys: pa.Array, known: pa.Array, numbers: Ints) -> tuple[Ints, Ints]:
    """For each key the latest of the known rows that has it, and for each known row the key's place."""
    places = pc.index_in(known, keys).fill_null(NONE).to_numpy()
    earlier = np.full(len(keys), NONE)
    np.maximum.at(earlier, places[places != NONE], numbers[places != NONE])
    return earlier, places


def unchanged(chunks: Iterable[pa.Table], earlier: Ints, read: Callable[[Ints], Iterable[pa.Table]]) -> Mask:
    """Where a row equals its earlier version. `read` gives versions in pieces, under the same columns."""
    same, compared = np.zeros(len(earlier), bool), np.flatnonzero(earlier != NONE)
    rows, pieces = only(chunks, earlier != NONE), iter(read(earlier[compared]))
    now: pa.Table = None
    old, done = now, 0
    while (now := now or next(rows, None)) and (old := old or next(pieces, None)):
        size = min(len(now), len(old))
        equal = reduce(pc.and_, map(pc.equal, now[:size].columns, old[:size].columns))
        same[compared[done : done + size]] = equal.to_numpy()
        now, old, done = now[size:], old[size:], done + size
    return same


def changes(
    first_row: int, keys: pa.Array, earlier: Ints, same: Mask, numbers: Ints, places: Ints, *, whole: bool
) -> Changes:
    """
    Args:
        first_row: The number of the next new version.
        earlier, places: As `earlier_versions` gives them for the known rows with these `numbers`.
        whole: The known rows that the delivery lacks are deleted.
    """
    fresh = ~same & keys.is_valid().to_numpy(zero_copy_only=False)
    holds = np.where(fresh, first_row + np.cumsum(fresh) - 1, earlier)
    successors = np.append(holds, NONE)[places]
    leaving = (successors != numbers) & (whole | (places != NONE))
    # One of several under a key, which an earlier append left, may give way to one that is there already.
    successors = np.where(successors >= first_row, successors, NONE)
    return Changes(fresh, holds, Removals(numbers[leaving], successors[leaving]))


def only(chunks: Iterable[pa.Table], kept: Mask) -> Iterator[pa.Table]:
    start = 0
    for chunk in chunks:
        if start >= len(kept):
            return
        own, start = kept[start : start + len(chunk)], start + len(chunk)
        if own.any():
            yield chunk[: len(own)] if own.all() else chunk[: len(own)].filter(own)


def check_deletions(found: Changes, rows: int, source: str, way_on: str) -> None:
    if 2 * found.deleted > rows:
        error = HeldError(
            f"{source}: as a snapshot it would delete {found.deleted:,} of the {rows:,} rows, so it is held."
            f" If that is right, {way_on}."
        )
        error.deleted = found.deleted
        raise error


def keys_again(count: int, source: str, column: str) -> str:
    return (
        f"{source}: {count:,} of its rows have a {column!r} that the dataset has already, and are"
        " added beside"
        " those. If they are updates, they need `--mode upsert` or `--mode snapshot`."
    )


def needs_key(mode: str) -> InputError:
    return InputError(
        f"`mode: {mode}` needs a key column. Give --key COLUMN; for a dataset that has rows, to `ihc replay`."
    )
