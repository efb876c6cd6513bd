"""Matching a delivery's rows with the table's, and choosing the row that counts for each key."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.changes import bookkeeping
from ihc_dagster.changes.keys import check_key_column, key_name, key_texts, keys_of
from ihc_dagster.changes.order import NONE
from ihc_dagster.changes.rows import IncomingRows, KnownRows, RowHistory, Rows
from ihc_dagster.changes.texts import joined, lines, numbered, repeats
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import InputError


@dataclass(frozen=True)
class Match:
    """The arrays have one item for each row of the delivery, but for `known_codes`.

    Attributes:
        codes: A number for the row's key.
        known_codes: The same for each of the `known` rows; `NONE` if the delivery lacks its key.
        earlier: The latest known version with the row's key, or `NONE`.
        after_tombstone: That version is a tombstone.
        turns: The order in which the rows apply: by version, and then as they came.
        stale: The table has a higher version.
        deletes: Its deleted column is true.
    """

    codes: Ints
    known: KnownRows
    known_codes: Ints
    earlier: Ints
    after_tombstone: Mask
    turns: Ints
    stale: Mask
    deletes: Mask

    def last_turn(self, among: Mask) -> Ints:
        """For each row, the last turn that a marked row with its key has, or `NONE`."""
        return _highest(self.turns[among], self.codes[among], len(self.codes))[self.codes]

    def counting(self) -> Mask:
        """The rows that have the last word on their key."""
        return np.asarray(self.turns == self.last_turn(~self.stale))


def _highest(values: Ints, codes: Ints, size: int) -> Ints:
    highest = np.full(size, NONE)
    np.maximum.at(highest, codes, values)
    return highest


def _pair(keys: pa.Array, known: KnownRows) -> Match:
    """Match by the keys alone."""
    coded = keys.dictionary_encode()
    codes = coded.indices.to_numpy()
    known_codes = pc.index_in(known.keys, coded.dictionary).fill_null(NONE).to_numpy()
    met = known_codes != NONE
    earlier = _highest(known.numbers[met], known_codes[met], len(codes))[codes]
    after_tombstone = np.isin(earlier, known.numbers[known.is_tombstone])
    no_row = np.zeros(len(codes), bool)
    return Match(codes, known, known_codes, earlier, after_tombstone, np.arange(len(codes)), no_row, no_row)


def match_by_key(history: RowHistory, incoming: IncomingRows) -> Match:
    """Match an upsert, a patch or a snapshot.

    Raises:
        InputError: A key, a version or a deleted flag is missing or cannot be read.
    """
    name, columns = incoming.source.name, incoming.columns
    cells = _steering_cells(incoming)
    for place in incoming.key:
        check_key_column(
            cells[place], columns[place], name, incoming.mode, is_float=_is_float(incoming, place)
        )
    parts = [cells[place] for place in incoming.key]
    keys = key_texts(parts)
    if incoming.version is None and not incoming.last_counts:
        _refuse_repeats(incoming, keys, parts)
    match = _pair(keys, history.known(None if incoming.mode == "snapshot" else keys))
    if (flag := incoming.deleted) is not None:
        match = replace(match, deletes=bookkeeping.deletes(cells[flag], incoming.nulls, name, columns[flag]))
    if (version := incoming.version) is not None:
        match = _by_version(match, history, incoming, version, cells[version])
    return match


def match_replacement(history: RowHistory, incoming: IncomingRows, replaced: Ints) -> Match:
    """Match a named source that comes again with the rows that it brought before.

    Without a key a row matches an equal one. Keys need not be unique here.
    """

    def names(chunks: Iterable[Rows]) -> pa.Array:
        tables = (rows.cells for rows in chunks)
        return numbered(
            joined(keys_of(t, incoming.key) if incoming.key else lines(t.columns) for t in tables)
        )

    known = KnownRows(names(history.read(replaced)), replaced, np.zeros(len(replaced), bool))
    return _pair(names(incoming.chunks()), known)


def _steering_cells(incoming: IncomingRows) -> dict[int, pa.Array]:
    """Read the key's columns, the version column and the deleted column, in one pass."""
    if not incoming.key:
        raise InputError(
            f"`mode: {incoming.mode}` needs a key column. Give `key`, or --key COLUMN; for a dataset that"
            " has rows, give it to `ihc replay`."
        )
    needed = dict.fromkeys(incoming.key, "key")
    if incoming.version is not None:
        needed[incoming.version] = "version"
    for place, role in needed.items():
        if place not in incoming.places:
            raise InputError(
                f"{incoming.source.name}: it lacks the {role} column {incoming.columns[place]!r}."
                " If that was renamed, give `--rename`."
            )
    parts: dict[int, list[pa.ChunkedArray]] = {p: [] for p in (*needed, incoming.deleted) if p is not None}
    for rows in incoming.chunks():
        for place, own in parts.items():
            own.append(rows.cells.column(place))
    return {place: joined(own) for place, own in parts.items()}


def _is_float(incoming: IncomingRows, place: int) -> bool:
    schema = incoming.source.schema
    return schema is not None and bool(pa.types.is_floating(schema.types[incoming.places.index(place)]))


def _refuse_repeats(incoming: IncomingRows, keys: pa.Array, parts: list[pa.Array]) -> None:
    if pc.count_distinct(keys).as_py() == len(keys):
        return
    again = np.flatnonzero(repeats(keys))
    rows = pc.index(keys, keys[again[0]]).as_py(), int(again[0])
    spellings = dict.fromkeys(", ".join(repr(part[row].as_py()[:60]) for part in parts) for row in rows)
    raise InputError(
        f"{incoming.source.name}: data rows {rows[0] + 1} and {rows[1] + 1} have the same"
        f" {key_name(incoming.columns, incoming.key)}, {' written also as '.join(spellings)}."
        f" Under `{incoming.mode}` a key may come once in each delivery; {len(again):,} repeat."
        " If a column tells which row is newer, give it as `--version-column`."
        " If several columns name a row together, give `--key` for each."
    )


def _by_version(
    match: Match, history: RowHistory, incoming: IncomingRows, place: int, versions: pa.Array
) -> Match:
    """Order the rows by their versions, and mark those below the table's."""
    source, column = incoming.source.name, incoming.columns[place]
    has_earlier = match.earlier != NONE
    stored = (rows.cells.column(place) for rows in history.read(match.earlier[has_earlier]))
    ranks = bookkeeping.version_ranks(joined([versions, *stored]), incoming.nulls, source, column)
    own = ranks[: len(versions)]
    in_table = np.full(len(own), bookkeeping.NO_VERSION)
    in_table[has_earlier] = ranks[len(versions) :]

    # A row that has no version and follows one that has may be older or newer, and either guess loses data.
    blank = own == bookkeeping.NO_VERSION
    first_versioned = np.full(len(own), len(own))
    np.minimum.at(first_versioned, match.codes[~blank], np.flatnonzero(~blank))
    follows = (in_table != bookkeeping.NO_VERSION) | (first_versioned[match.codes] < np.arange(len(own)))
    if (blank & follows).any():
        raise InputError(
            f"{source}: data row {(blank & follows).argmax() + 1} has no {column!r}, and an earlier row with"
            " its key has one. So there is no telling which is newer. Give it a version."
        )
    turns = np.empty(len(own), np.int64)
    turns[np.argsort(own, kind="stable")] = np.arange(len(own))
    return replace(match, turns=turns, stale=own < in_table)
