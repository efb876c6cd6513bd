"""What a delivery does to a table's rows. The store and `Cleaner` both call `diff` to find out.

Every delivered row ends up as a row version: a new one, or the earlier one that it equals. A row that is
outdated, or that deletes its key, is stored too and leaves the table at once. So nothing that came is lost,
and the deliveries can be applied again without one of them.

For example, a table holds the row versions 0 to 2, and gets an upsert with the deleted column `gone`:

    version  id  city        id  city  gone
    0        a   Bern        a   Bern         equals version 0, so nothing is stored
    1        b   Rome        b   Roma         is stored as version 3, which replaces 1
    2        c   Oslo        c         yes    is stored as version 4, a tombstone, and 2 is deleted
                             d   Riga         is stored as version 5

>>> import pyarrow as pa
>>> from ihc_dagster.changes.rows import KnownRows
>>> from ihc_dagster.tables import InputTable
>>> stored = pa.table({"id": ["a", "b", "c"], "city": ["Bern", "Rome", "Oslo"], "gone": ["", "", ""]})
>>> class History:
...     def __len__(self):
...         return 3
...     def known(self, among):
...         return KnownRows(stored["id"], np.arange(3), np.zeros(3, bool))
...     def read(self, numbers):
...         yield Rows(stored.take(numbers), np.zeros((len(numbers), 3), bool))
>>> columns = [["a", "b", "c", "d"], ["Bern", "Roma", "", "Riga"], ["", "", "yes", ""]]
>>> table = InputTable("b.csv", stored.column_names, lambda: [list(map(pa.array, columns))])
>>> changes = diff(History(), IncomingRows(table, table.columns, [0, 1, 2], "upsert", key=[0], deleted=2))
>>> changes.row_versions.tolist(), changes.tombstones.tolist()
([0, 3, 4, 5], [4])
>>> changes.removals.rows.tolist(), changes.removals.successors.tolist()
([1, 2], [3, -1])
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ihc_dagster.changes import patches
from ihc_dagster.changes.keys import key_name
from ihc_dagster.changes.matching import KeyMatch, match_by_key, match_replacement
from ihc_dagster.changes.order import NONE, Removals
from ihc_dagster.changes.rows import IncomingRows, RowHistory, Rows, equal_cells, zip_with_earlier
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import HeldError

_UNTOUCHED = -2
"""In the place of a successor: the delivery leaves this key's row as it is."""


@dataclass(frozen=True)
class RowChanges:
    """The result of comparing a delivery with the table.

    Attributes:
        match: How the delivered rows pair with the table's.
        fresh: For each delivered row, whether it is stored as a new row version.
        holds: For each delivered row, the number of its row version, new or earlier.
        wins: For each delivered row, whether it decides what becomes of its key.
        removals: The rows of the table that are replaced or deleted.
        notes: What to tell the user about the keys.
    """

    match: KeyMatch
    is_new: Mask
    row_versions: Ints
    wins: Mask
    removals: Removals
    notes: list[str]

    @property
    def in_table(self) -> Mask:
        """For each delivered row, whether it is in the table afterwards."""
        return self.wins & ~self.match.deletes

    @property
    def outdated(self) -> Ints:
        """The new row versions that lose to a newer row with their key, and so never enter the table."""
        return np.asarray(self.row_versions[~self.wins])

    @property
    def tombstones(self) -> Ints:
        """The new row versions that delete their key. They are kept, so that no late update undoes that."""
        return np.asarray(self.row_versions[self.is_new & self.wins & self.match.deletes])

    @property
    def all_removals(self) -> Removals:
        """The table's rows that leave it, then the outdated versions, and then the tombstones."""
        rows = np.concatenate([self.removals.rows, self.outdated, self.tombstones])
        successors = np.full(len(rows), NONE)
        successors[: len(self.removals.rows)] = self.removals.successors
        return Removals(rows, successors)

    @property
    def updated(self) -> int:
        """How many new row versions replace a row of the table."""
        successors = self.removals.successors
        return len(np.unique(successors[successors != NONE]))

    @property
    def deleted(self) -> int:
        """How many rows leave the table with no version to take their place."""
        return int((self.removals.successors == NONE).sum())


def diff(history: RowHistory, incoming: IncomingRows, replaced: Ints | None = None) -> RowChanges:
    """Compare a delivery with the table, and change neither.

    Args:
        replaced: Under `append`, the row versions of the earlier delivery that this one takes the place of.

    Raises:
        InputError: A key, a version or a deleted flag is missing or cannot be read.
    """
    if replaced is None:
        match = match_by_key(history, incoming)
    else:
        match = match_replacement(history, incoming, replaced)
    wins = match.winners()
    unchanged, notes = _find_unchanged(history, incoming, match, wins)

    first_new_version = len(history)
    new_versions = first_new_version + np.cumsum(~unchanged) - 1
    row_versions = np.where(unchanged, match.earlier, new_versions)

    deletes_unlisted = incoming.mode == "snapshot" or replaced is not None
    removals = _find_removals(match, wins, row_versions, first_new_version, deletes_unlisted=deletes_unlisted)
    return RowChanges(match, ~unchanged, row_versions, wins, removals, notes)


def rows_to_store(history: RowHistory, incoming: IncomingRows, changes: RowChanges) -> Iterator[Rows]:
    """Yield the new row versions to store, in order. Only a patch reads the history for them."""
    start = 0
    for rows in _complete_rows(history, incoming, changes.match):
        is_new = changes.is_new[start : start + len(rows)]
        start += len(rows)
        if is_new.any():
            yield rows[is_new]


def check_snapshot(changes: RowChanges, delivery_name: str, hint: str) -> None:
    """Stop a snapshot that deletes most rows, or that deletes any and is older than the table.

    Raises:
        HeldError: The snapshot needs a person's confirmation. `hint` tells them how to give it.
    """
    match = changes.match
    table_rows = int((~match.known.is_tombstone).sum())
    # The delivered rows whose key has only stale rows in the delivery.
    older_rows = int((match.last_rank(~match.stale) == NONE).sum())
    deletes_most = 2 * changes.deleted > table_rows
    deletes_though_older = older_rows > 0 and changes.deleted > 0
    if not (deletes_most or deletes_though_older):
        return
    late_note = ""
    if older_rows:
        late_note = f" {older_rows:,} of its rows are older than the table's, so it may have come late."
    error = HeldError(
        f"{delivery_name}: as a snapshot it would delete {changes.deleted:,} of the {table_rows:,} rows, so"
        f" it is held.{late_note} If that is right, {hint}."
    )
    error.deleted = changes.deleted
    raise error


def _complete_rows(history: RowHistory, incoming: IncomingRows, match: KeyMatch) -> Iterator[Rows]:
    """Return the delivered rows as they would be stored: those of a patch with the cells that they keep."""
    if incoming.mode == "patch":
        return patches.complete_rows(history, incoming, match)
    return incoming.chunks()


def _find_unchanged(
    history: RowHistory, incoming: IncomingRows, match: KeyMatch, wins: Mask
) -> tuple[Mask, list[str]]:
    """Return which delivered rows equal their earlier version, and a note if keys came in another format."""
    # A tombstone can equal only a tombstone, and a row only a row.
    comparable = wins & (match.earlier != NONE) & (match.deletes == match.after_tombstone)
    unchanged = np.zeros(len(comparable), bool)
    notes: list[str] = []
    if not comparable.any():
        return unchanged, notes
    chunks = _complete_rows(history, incoming, match)
    earlier_rows = history.read(match.earlier[comparable])
    for span, chunk, old in zip_with_earlier(chunks, earlier_rows, comparable):
        compared = comparable[span]
        new = chunk[compared]
        equal = equal_cells(new, old)
        # An absent cell and a blank one both hold the empty text. Only in a tombstone are they the same.
        same_columns = (new.absent == old.absent).all(axis=1) | match.deletes[span][compared]
        unchanged[span][compared] = equal.all(axis=1) & same_columns
        notes = notes or _key_format_notes(incoming, new, old, equal)
    return unchanged, notes


def _key_format_notes(incoming: IncomingRows, new: Rows, old: Rows, equal: Mask) -> list[str]:
    """Return a note on the first key that matched though its text differs, as `7.0` matches `7`."""
    for position in incoming.key:
        if not equal[:, position].all():
            row = int(equal[:, position].argmin())
            new_text = new.cells.column(position)[row].as_py()
            old_text = old.cells.column(position)[row].as_py()
            return [
                f"{incoming.table.name}: {key_name(incoming.columns, [position])} has come in another format."
                f" {new_text!r} was taken for the key {old_text!r}, and others likewise."
            ]
    return []


def _find_removals(
    match: KeyMatch, wins: Mask, row_versions: Ints, first_new_version: int, *, deletes_unlisted: bool
) -> Removals:
    """List the rows that leave the table, each with the version that takes its place.

    Args:
        deletes_unlisted: The known rows whose key the delivery lacks are deleted, as by a snapshot.
    """
    # For each key's code, the version that is the key's row from here on. A known row whose key the delivery
    # lacks has the code `NONE`, which is -1, and so reads the extra item at the end.
    successor_by_code = np.full(len(match.codes) + 1, _UNTOUCHED)
    successor_by_code[match.codes[wins]] = np.where(match.deletes, NONE, row_versions)[wins]
    successor_by_code[NONE] = NONE if deletes_unlisted else _UNTOUCHED

    known = match.known
    successors = successor_by_code[match.known_codes]
    leaving = ~known.is_tombstone & (successors != _UNTOUCHED) & (successors != known.numbers)
    # An earlier append may have left several rows under one key. If the delivered row equals the latest of
    # them, that row stays where it is, and the others leave with no successor.
    successors = np.where(successors >= first_new_version, successors, NONE)
    return Removals(known.numbers[leaving], successors[leaving])
