"""Which earlier version each delivered row updates, and which row wins where a key comes several times.

Rows apply in the order of the version column, and then as they came. A row is *stale* if the table has a
higher version of its key. Of a key's rows that are not stale, the last to apply *wins*.

For example, the table has the key `a` as row version 7, with 5 in its version column. This is delivered:

    id  version column    code  earlier  rank  stale  wins
    a   6                 0     7        3     no     yes
    b   1                 1     NONE     0     no     no
    a   4                 0     7        2     yes    no
    b   2                 1     NONE     1     no     yes

>>> known = KnownRows(pa.array(["a"]), np.array([7]), np.array([False]))
>>> match = _match_keys(pa.array(["a", "b", "a", "b"]), known)
>>> match.codes.tolist(), match.earlier.tolist()
([0, 1, 0, 1], [7, -1, 7, -1])
>>> match.winners().tolist()  # Without a version column, the last row of each key wins.
[False, False, True, True]
>>> match = replace(match, ranks=np.array([3, 0, 2, 1]), stale=np.array([False, False, True, False]))
>>> match.winners().tolist()
[True, False, False, True]
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.changes.bookkeeping import NO_VERSION, parse_deleted_flags, version_ranks
from ihc_dagster.changes.keys import check_key_column, key_name, key_texts, keys_of
from ihc_dagster.changes.order import NONE
from ihc_dagster.changes.rows import IncomingRows, KnownRows, RowHistory, Rows
from ihc_dagster.changes.texts import concat_texts, count_earlier_repeats, number_repeats, row_texts
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import InputError


@dataclass(frozen=True)
class KeyMatch:
    """How a delivery's rows pair with the dataset's.

    Attributes:
        known: The dataset's row versions that were considered.
        known_codes: For each of those, the code of its key, or `NONE` if the delivery lacks that key.

    The other arrays have one item for each delivered row:
        codes: A number for the row's key. Rows with one key have one code.
        earlier: The latest known row version with the row's key, or `NONE`.
        after_tombstone: That row version is a tombstone.
        ranks: The row's place in the order in which rows apply: by the version column, then as they came.
        stale: The table has a higher value in the version column for the row's key.
        deletes: The row's deleted column is true.
    """

    known: KnownRows
    known_codes: Ints
    codes: Ints
    earlier: Ints
    after_tombstone: Mask
    ranks: Ints
    stale: Mask
    deletes: Mask

    def last_rank(self, among: Mask) -> Ints:
        """Return, for each row, the highest rank of the rows in `among` that have its key, or `NONE`."""
        return _max_by_code(self.ranks[among], self.codes[among], len(self.codes))[self.codes]

    def winners(self) -> Mask:
        """Return which rows decide what becomes of their key. A key whose rows are all stale has none."""
        return np.asarray(self.ranks == self.last_rank(~self.stale))


def match_by_key(history: RowHistory, incoming: IncomingRows) -> KeyMatch:
    """Match the rows of an upsert, a patch or a snapshot with the table's.

    Raises:
        InputError: A key, a version or a deleted flag is missing or cannot be read.
    """
    name = incoming.table.name
    _check_required_columns(incoming)
    cells = _read_key_and_bookkeeping(incoming)
    for position in incoming.key:
        is_float = _is_float_column(incoming, position)
        check_key_column(cells[position], incoming.columns[position], name, incoming.mode, is_float=is_float)
    key_cells = [cells[position] for position in incoming.key]
    keys = key_texts(key_cells)
    if incoming.version is None and not incoming.last_counts:
        _refuse_repeated_keys(incoming, keys, key_cells)

    # A snapshot deletes the keys that it lacks, so it needs all of the table's.
    known = history.known(None if incoming.mode == "snapshot" else keys)
    match = _match_keys(keys, known)
    if incoming.deleted is not None:
        column = incoming.columns[incoming.deleted]
        deletes = parse_deleted_flags(cells[incoming.deleted], incoming.nulls, name, column)
        match = replace(match, deletes=deletes)
    if incoming.version is not None:
        match = _rank_by_version(match, history, incoming, incoming.version, cells[incoming.version])
    return match


def match_replacement(history: RowHistory, incoming: IncomingRows, replaced: Ints) -> KeyMatch:
    """Match a named delivery that comes again with the row versions that it brought before.

    Without a key, a row matches an equal row. Keys need not be unique here: the first row with a key matches
    the first earlier one, the second the second, and so on.
    """

    def unique_keys(chunks: Iterable[Rows]) -> pa.Array:
        if incoming.key:
            keys = concat_texts(keys_of(rows.cells, incoming.key) for rows in chunks)
        else:
            keys = concat_texts(row_texts(rows.cells.columns) for rows in chunks)
        return number_repeats(keys)

    known = KnownRows(unique_keys(history.read(replaced)), replaced, np.zeros(len(replaced), bool))
    return _match_keys(unique_keys(incoming.chunks()), known)


def _max_by_code(values: Ints, codes: Ints, code_count: int) -> Ints:
    """Return the highest value of each code, or `NONE` for a code that has no value."""
    highest = np.full(code_count, NONE)
    np.maximum.at(highest, codes, values)
    return highest


def _match_keys(keys: pa.Array, known: KnownRows) -> KeyMatch:
    """Match by the keys alone: the rows apply as they came, and none is stale or deletes its key."""
    encoded = keys.dictionary_encode()
    codes = encoded.indices.to_numpy()
    known_codes = pc.index_in(known.keys, encoded.dictionary).fill_null(NONE).to_numpy()
    is_delivered = known_codes != NONE
    earlier = _max_by_code(known.numbers[is_delivered], known_codes[is_delivered], len(codes))[codes]
    all_false = np.zeros(len(codes), bool)
    return KeyMatch(
        known=known,
        known_codes=known_codes,
        codes=codes,
        earlier=earlier,
        after_tombstone=np.isin(earlier, known.numbers[known.is_tombstone]),
        ranks=np.arange(len(codes)),
        stale=all_false,
        deletes=all_false,
    )


def _check_required_columns(incoming: IncomingRows) -> None:
    """Refuse a delivery if the dataset has no key, or if it lacks a key column or the version column."""
    if not incoming.key:
        raise InputError(
            f"`mode: {incoming.mode}` needs a key column. Give `key`, or --key COLUMN; for a dataset that"
            " has rows, give it to `ihc replay`."
        )
    roles = dict.fromkeys(incoming.key, "key")
    if incoming.version is not None:
        roles[incoming.version] = "version"
    for position, role in roles.items():
        if position not in incoming.positions:
            raise InputError(
                f"{incoming.table.name}: it lacks the {role} column {incoming.columns[position]!r}."
                " If that was renamed, give `--rename`."
            )


def _read_key_and_bookkeeping(incoming: IncomingRows) -> dict[int, pa.Array]:
    """Read the key columns, the version column and the deleted column in one pass, by their positions."""
    positions = (*incoming.key, incoming.version, incoming.deleted)
    pieces_by_position: dict[int, list[pa.ChunkedArray]] = {
        position: [] for position in positions if position is not None
    }
    for rows in incoming.chunks():
        for position, pieces in pieces_by_position.items():
            pieces.append(rows.cells.column(position))
    return {position: concat_texts(pieces) for position, pieces in pieces_by_position.items()}


def _is_float_column(incoming: IncomingRows, position: int) -> bool:
    """Tell whether the delivery's format states that the column holds floats."""
    schema = incoming.table.schema
    if schema is None:
        return False
    return bool(pa.types.is_floating(schema.types[incoming.positions.index(position)]))


def _refuse_repeated_keys(incoming: IncomingRows, keys: pa.Array, key_cells: list[pa.Array]) -> None:
    """Refuse a delivery that has a key twice, and show the first such pair of rows."""
    if pc.count_distinct(keys).as_py() == len(keys):
        return
    repeated_rows = np.flatnonzero(count_earlier_repeats(keys))
    second_row = int(repeated_rows[0])
    first_row = pc.index(keys, keys[second_row]).as_py()

    def as_written(row: int) -> str:
        return ", ".join(repr(cells[row].as_py()[:60]) for cells in key_cells)

    spellings = dict.fromkeys([as_written(first_row), as_written(second_row)])
    raise InputError(
        f"{incoming.table.name}: data rows {first_row + 1} and {second_row + 1} have the same"
        f" {key_name(incoming.columns, incoming.key)}, {' written also as '.join(spellings)}."
        f" Under `{incoming.mode}` a key may come once in each delivery; {len(repeated_rows):,} repeat."
        " If a column tells which row is newer, give it as `--version-column`."
        " If several columns name a row together, give `--key` for each."
    )


def _rank_by_version(
    match: KeyMatch, history: RowHistory, incoming: IncomingRows, position: int, cells: pa.Array
) -> KeyMatch:
    """Order the rows by the `cells` of their version column, and mark those below the table's as stale."""
    name = incoming.table.name
    column = incoming.columns[position]
    row_count = len(cells)
    has_earlier = match.earlier != NONE
    stored_cells = (rows.cells.column(position) for rows in history.read(match.earlier[has_earlier]))

    # Delivered and stored versions are ranked together, so that they can be compared as integers.
    all_versions = version_ranks(concat_texts([cells, *stored_cells]), incoming.nulls, name, column)
    delivered = all_versions[:row_count]
    stored = np.full(row_count, NO_VERSION)
    stored[has_earlier] = all_versions[row_count:]

    ambiguous = _blank_after_versioned(match.codes, delivered, stored)
    if ambiguous.any():
        raise InputError(
            f"{name}: data row {ambiguous.argmax() + 1} has no {column!r}, and an earlier row with"
            " its key has one. So there is no telling which is newer. Give it a version."
        )
    ranks = np.empty(row_count, np.int64)
    ranks[np.argsort(delivered, kind="stable")] = np.arange(row_count)
    return replace(match, ranks=ranks, stale=delivered < stored)


def _blank_after_versioned(codes: Ints, delivered: Ints, stored: Ints) -> Mask:
    """Mark the rows that have no version, though the table or an earlier row has one for their key.

    Such a row may be older or newer, and either guess loses data.
    """
    row_count = len(codes)
    blank = delivered == NO_VERSION
    first_versioned_row = np.full(row_count, row_count)
    np.minimum.at(first_versioned_row, codes[~blank], np.flatnonzero(~blank))
    follows_versioned = (stored != NO_VERSION) | (first_versioned_row[codes] < np.arange(row_count))
    return np.asarray(blank & follows_versioned)
