"""What a delivery does to a table's rows. The store and `Cleaner` both ask `diff`.

Every row of a delivery is a stored version: a new one, or the earlier one that it equals. A row that is
outdated, or that deletes its key, is stored too and leaves the table at once. So nothing that came is lost,
and the deliveries can be applied again without one of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ihc_dagster.changes import patches
from ihc_dagster.changes.keys import key_name
from ihc_dagster.changes.matching import Match, match_by_key, match_replacement
from ihc_dagster.changes.order import NONE, Removals
from ihc_dagster.changes.rows import IncomingRows, RowHistory, Rows, beside_earlier, equal_cells
from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.errors import HeldError


@dataclass(frozen=True)
class RowChanges:
    """The masks and `holds` have one item for each row of the delivery.

    Attributes:
        fresh: The row is stored as a new version.
        holds: The number of the version that the row is.
        counting: The row has the last word on its key.
        removals: The rows of the table that are replaced or deleted.
        notes: What a person should hear of the keys.
    """

    match: Match
    fresh: Mask
    holds: Ints
    counting: Mask
    removals: Removals
    notes: list[str]

    @property
    def in_table(self) -> Mask:
        return self.counting & ~self.match.deletes

    @property
    def outdated(self) -> Ints:
        """The new versions that a higher or later one overrules."""
        return np.asarray(self.holds[~self.counting])

    @property
    def tombstones(self) -> Ints:
        """The new versions that delete their key. They are remembered, so that no late update undoes that."""
        return np.asarray(self.holds[self.fresh & self.counting & self.match.deletes])

    @property
    def all_removals(self) -> Removals:
        """The table's rows that leave it, then the outdated versions, and then the tombstones."""
        rows = np.concatenate([self.removals.rows, self.outdated, self.tombstones])
        successors = np.full(len(rows), NONE)
        successors[: len(self.removals.rows)] = self.removals.successors
        return Removals(rows, successors)

    @property
    def updated(self) -> int:
        successors = self.removals.successors
        return len(np.unique(successors[successors != NONE]))

    @property
    def deleted(self) -> int:
        """The rows that leave the table with no version to take their place."""
        return int((self.removals.successors == NONE).sum())


def diff(history: RowHistory, incoming: IncomingRows, replaced: Ints | None = None) -> RowChanges:
    """Compare a delivery with the table. It changes neither.

    Args:
        replaced: Under `append`, the rows of the source that this delivery takes the place of.

    Raises:
        InputError: A key, a version or a deleted flag is missing or cannot be read.
    """
    if replaced is None:
        match = match_by_key(history, incoming)
    else:
        match = match_replacement(history, incoming, replaced)
    counting = match.counting()
    same, notes = _unchanged(history, incoming, match, counting)
    holds = np.where(same, match.earlier, len(history) + np.cumsum(~same) - 1)
    is_whole = incoming.mode == "snapshot" or replaced is not None
    removals = _removals(match, counting, holds, len(history), is_whole=is_whole)
    return RowChanges(match, ~same, holds, counting, removals, notes)


def fresh_rows(history: RowHistory, incoming: IncomingRows, changes: RowChanges) -> Iterator[Rows]:
    """Yield the versions to store, in order. Only a patch reads the history for them."""
    start = 0
    for rows in _whole_rows(history, incoming, changes.match):
        fresh = changes.fresh[start : start + len(rows)]
        start += len(rows)
        if fresh.any():
            yield rows[fresh]


def check_snapshot(changes: RowChanges, source: str, hint: str) -> None:
    """Hold a snapshot that deletes most rows, or that deletes any and is older than the table."""
    rows = int((~changes.match.known.is_tombstone).sum())
    older = int((changes.match.last_turn(~changes.match.stale) == NONE).sum())
    if 2 * changes.deleted <= rows and not (older and changes.deleted):
        return
    late = f" {older:,} of its rows are older than the table's, so it may have come late." if older else ""
    error = HeldError(
        f"{source}: as a snapshot it would delete {changes.deleted:,} of the {rows:,} rows, so it is held."
        f"{late} If that is right, {hint}."
    )
    error.deleted = changes.deleted
    raise error


def _whole_rows(history: RowHistory, incoming: IncomingRows, match: Match) -> Iterator[Rows]:
    return patches.patched(history, incoming, match) if incoming.mode == "patch" else incoming.chunks()


def _unchanged(
    history: RowHistory, incoming: IncomingRows, match: Match, counting: Mask
) -> tuple[Mask, list[str]]:
    """Find the rows that equal their earlier version, and note keys that it has in another format."""
    compared = counting & (match.earlier != NONE) & (match.deletes == match.after_tombstone)
    same = np.zeros(len(compared), bool)
    notes: list[str] = []
    if not compared.any():
        return same, notes
    chunks = _whole_rows(history, incoming, match)
    for span, rows, old in beside_earlier(chunks, history.read(match.earlier[compared]), compared):
        own = compared[span]
        new = rows[own]
        equal = equal_cells(new, old)
        same_columns = (new.absent == old.absent).all(axis=1) | match.deletes[span][own]
        same[span][own] = equal.all(axis=1) & same_columns
        notes = notes or _other_format(incoming, new, old, equal)
    return same, notes


def _other_format(incoming: IncomingRows, new: Rows, old: Rows, equal: Mask) -> list[str]:
    for place in incoming.key:
        if not equal[:, place].all():
            row = int(equal[:, place].argmin())
            now, before = (rows.cells.column(place)[row].as_py() for rows in (new, old))
            return [
                f"{incoming.source.name}: {key_name(incoming.columns, [place])} has come in another format."
                f" {now!r} was taken for the key {before!r}, and others likewise."
            ]
    return []


def _removals(match: Match, counting: Mask, holds: Ints, first_row: int, *, is_whole: bool) -> Removals:
    """List the table's rows that leave it, each with the version that takes its place."""
    stays = -2
    # By a key's code, the version that is the key's row from now on. The last item is for the other keys.
    outcomes = np.full(len(match.codes) + 1, stays)
    outcomes[match.codes[counting]] = np.where(match.deletes, NONE, holds)[counting]
    outcomes[NONE] = NONE if is_whole else stays
    known = match.known
    successors = outcomes[match.known_codes]
    leaving = ~known.is_tombstone & (successors != stays) & (successors != known.numbers)
    # One of several under a key, which an earlier append left, may give way to one that is there already.
    successors = np.where(successors >= first_row, successors, NONE)
    return Removals(known.numbers[leaving], successors[leaving])
