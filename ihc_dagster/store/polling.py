"""Polling a user's table or query, so that each of its rows is taken once or is reported as missed.

A growing column alone loses rows: two may share a value, and a smaller value may be committed later. So each
poll reads the latest rows again and knows those it took by their marks. It counts the rows before those.
"""

import hashlib
import json
import secrets
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import islice

import numpy as np
import sqlalchemy as sa

from ihc_dagster.changes.load_options import LoadOptions
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import Config, DatabaseSource
from ihc_dagster.store import datasets, intake, notices, rows
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.marks import Marked, Marker, known, remember
from ihc_dagster.tables import InputTable
from ihc_dagster.tables.columns import pair_columns
from ihc_dagster.tables.databases.connection import UserDatabase
from ihc_dagster.tables.databases.feed import Feed, Row, feed_name
from ihc_dagster.tables.input_table import pack_rows
from ihc_dagster.tables.spool import spool

FIRST_ROWS = 100
"""So many of a source's oldest rows show whether it still holds what was taken."""
LONG_LOOK = 10_000
"""More rows than this are read again only when their number has changed."""
COUNTED_ROWS = 20_000
"""The rows before the look-back are counted again after a second for each so many, whatever the
tick's pace."""
_STEP = 5000


@dataclass(frozen=True)
class CursorState:
    """How far a source has been read. This is stored, so a new field needs a default."""

    name: str
    table: str | None
    salt: str
    """Of its marks. A source that starts again gets a new one, and so forgets its rows."""
    end: str | None = None
    start: str | None = None
    """The next poll reads from here."""
    below: int = 0
    within: int = 0
    """How many rows it had before `start`, and from there on."""
    missed: int = 0
    unplaced: int = 0
    rewritten: bool = False
    fell_from: str | None = None
    """The greatest position that it had, while it is below that."""
    header: list[str] | None = None
    """Its columns, in the order in which they are marked."""
    counted_at: float = 0
    unknown: int = 0
    """Late rows that came with a change of columns."""

    def problems(self) -> list[str]:
        late = f"{self.missed:,} rows came too late to be read. Raise `source.look_back`, or set it to `all`."
        unplaced = f"the cursor is null in {self.unplaced:,} rows, which are not read."
        rewritten = (
            "most of the rows that were taken now hold other values, and are not read again. Set"
            " `source.changed_rows` to `new` if they are new rows under old ids, or else to `ignore`."
        )
        fell = "its cursor has gone back. A new row that equals one taken before is passed over."
        found = {late: self.missed, unplaced: self.unplaced, rewritten: self.rewritten, fell: self.fell_from}
        found[f"{self.unknown:,} late rows came with a change of columns, and were not read."] = self.unknown
        return [f"{self.name}: {text}" for text, present in found.items() if present]


def _places(connection: sa.Connection, dataset: DatasetRecord) -> dict[str, CursorState]:
    """The latest first."""
    query = "SELECT feed, state FROM ihc.feeds WHERE dataset = :dataset ORDER BY polled_at DESC"
    return {feed: CursorState(**state) for feed, state in sql(connection, query, dataset=dataset.id)}


def problems(connection: sa.Connection, dataset: DatasetRecord) -> list[str]:
    """Why the source that was polled last may hold rows that the dataset lacks."""
    return [text for place in islice(_places(connection, dataset).values(), 1) for text in place.problems()]


def source_name(source: DatabaseSource) -> str:
    with suppress(InputError):
        return feed_name(UserDatabase(source.address()).name, source.table)
    return "the polled source"


def poll(connection: sa.Connection, name: str, config: Config) -> list[str]:
    """Take the source's new rows, and return what there is to tell. Needs the intake's lock."""
    source = config.source
    assert source is not None
    database = UserDatabase(source.address())
    identity = hashlib.sha256(
        json.dumps([database.place, source.table, source.query, source.cursor]).encode()
    )
    found = datasets.find(connection, name)
    terms = intake.terms_for(found, config, {})
    if source.cursor is None and terms.mode != "snapshot":
        raise InputError(
            "source.cursor: name a column that grows, or read the whole table with `mode: snapshot`."
        )

    def work(theirs: sa.Connection) -> list[str]:
        feed = Feed(theirs, database.name, source.table, source.query, source.cursor)
        notices.settle_refusals(connection, name)
        last = None if terms.mode == "snapshot" else feed.last()
        if found is None and last is None and terms.mode != "snapshot" and not feed.count_unplaced():
            return []
        dataset = found or intake.open_dataset(
            connection, name, InputTable(feed.name, feed.header, list), config, {}
        )
        if terms.mode == "snapshot":
            return _take(connection, dataset, terms, feed.name, feed.header, feed.everything())
        return _Poll(connection, dataset, feed, source, terms).run(identity.hexdigest(), last)

    return database.fetch(work)


def _take(
    connection: sa.Connection,
    dataset: DatasetRecord,
    terms: LoadOptions,
    name: str,
    header: list[str],
    read: Iterable[list[str]],
) -> list[str]:
    """Through a file, since the store cannot be asked about marks while it takes rows in."""
    with spool() as keep:
        chunks = keep(pack_rows(enumerate(read, 1), f"{name}, new row", header, typed=True))
        if terms.mode != "snapshot" and not any(chunks()):
            return []
        delivery = Delivery(InputTable(name, header, chunks), secrets.token_hex(32), polled=True)
        taken = intake.take(connection, dataset, delivery, terms)
    assert taken is not None
    return [f"{name} {taken.source.outcome}.", *taken.warnings]


class _Poll:
    def __init__(
        self,
        connection: sa.Connection,
        dataset: DatasetRecord,
        feed: Feed,
        source: DatabaseSource,
        terms: LoadOptions,
    ) -> None:
        self._connection, self._dataset, self._feed, self._source = connection, dataset, feed, source
        self._terms, self._notes = terms, list[str]()

    def _arrange(self, header: list[str]) -> bool:
        """Mark cells in this order, unless the source has other columns now. Returns whether it has not."""
        feed, dataset = self._feed, self._dataset
        pairs = pair_columns(header, feed.header)
        same = len(pairs) == len(header) == len(feed.header)
        self._order = [pairs[place] for place in sorted(pairs)] if same else list(range(len(feed.header)))
        self._header = [feed.header[place] for place in self._order]
        self._cursor = self._header.index(feed.cursor)
        key = [dataset.heading.place_in(self._header, place) for place in dataset.key_columns]
        self._key = [place for place in key if place is not None]
        if not key or None in key:
            self._key = list(map(self._header.index, feed.primary_key))
        return same

    def run(self, identity: str, last: str | None) -> list[str]:
        places = _places(self._connection, self._dataset)
        before, latest = places.get(identity), next(iter(places.values()), None)
        same = self._arrange(((before or latest or CursorState("", None, "")).header) or self._dataset.header)
        place = replace(before or self._first_place(latest), header=self._header)
        if before and not same:
            place = self._mark_anew(place)
        if last is not None:
            place = self._advance(self._after_rewrite(place, last), last)
        place = replace(place, name=self._feed.name, unplaced=self._feed.count_unplaced())
        if place != before or identity != next(iter(places)):
            sql(
                self._connection,
                """INSERT INTO ihc.feeds VALUES (:dataset, :feed, CAST(:state AS json), clock_timestamp())
                   ON CONFLICT (dataset, feed)
                   DO UPDATE SET state = excluded.state, polled_at = excluded.polled_at""",
                dataset=self._dataset.id,
                feed=identity,
                state=json.dumps(asdict(place)),
            )
        return self._notes + place.problems()

    def _marked(self, salt: str, read: Iterable[Row]) -> Iterator[list[tuple[Row, Marked, bool, bool]]]:
        """In steps: each row, its marks, and whether its slot and its content are known."""
        marker, remaining = Marker(salt, self._cursor, self._key), iter(read)
        while step := [
            row._replace(cells=[row.cells[at] for at in self._order]) for row in islice(remaining, _STEP)
        ]:
            marks = [marker.of(row.cells) for row in step]
            seen = known(self._connection, self._dataset, marks)
            yield [(row, m, m.slot in seen, m.content in seen) for row, m in zip(step, marks, strict=True)]

    def _mark_anew(self, place: CursorState) -> CursorState:
        """Under other columns no row has the content that was marked. Without a key, late rows cannot be told
        from those that were taken, and are only counted."""
        old = 0
        for step in self._marked(place.salt, self._feed.read([None], place.end)) if place.end else ():
            taken = [marks for row, marks, slot, _ in step if not row.beyond and (slot or not self._key)]
            remember(self._connection, self._dataset, taken)
            old += len(taken)
        return (
            place
            if self._key
            else replace(place, unknown=place.unknown + max(old - place.below - place.within, 0))
        )

    def _oldest(self, salt: str) -> Counter[str]:
        """How many of the source's oldest rows are the `same` as a row taken, `changed` or `new`."""
        steps = self._marked(salt, self._feed.read([None], None, FIRST_ROWS))
        return Counter(
            "same" if content else "changed" if slot else "new" for s in steps for *_, slot, content in s
        )

    def _first_place(self, latest: CursorState | None) -> CursorState:
        """For a new address: another source, or the same one moved or with its query edited."""
        new = CursorState(self._feed.name, self._source.table, secrets.token_hex(8))
        if latest is None:
            return self._adopt(new)
        if not (latest.table and new.table) or latest.table == new.table:
            oldest = self._oldest(latest.salt)
            if oldest["same"] > oldest["changed"] + oldest["new"]:
                self._notes.append(f"{new.name} holds rows that were taken before, which are skipped.")
                return replace(new, salt=latest.salt, end=self._feed.last())
        self._notes.append(f"{new.name} is a new source, and is read from its start.")
        return new

    def _adopt(self, place: CursorState) -> CursorState:
        """Format 1 kept only a position. What lies before it and beyond the rows taken was lost then."""
        query = """SELECT position, first_row, rows FROM ihc.sources
                   WHERE dataset = :dataset AND position IS NOT NULL ORDER BY first_row"""
        polls = sql(self._connection, query, dataset=self._dataset.id).all()
        if not polls:
            return place
        marker, end = Marker(place.salt, self._cursor, self._key), polls[-1].position
        taken = np.concatenate([np.arange(first, first + count) for _, first, count in polls])
        for piece in rows.pieces(self._connection, self._dataset, taken):
            marks = [marker.of(cells) for cells in zip(*piece.to_pydict().values(), strict=True)]
            remember(self._connection, self._dataset, marks)
        unknown = [
            marks
            for step in self._marked(place.salt, self._feed.read([None], end))
            for row, marks, slot, content in step
            if not row.beyond and not content and not (self._key and slot)
        ]
        held = self._feed.count_from(None) - sum(row.beyond for row in self._feed.read([end], end))
        if len(unknown) > held - sum(poll.rows for poll in polls):  # Then they were changed, and not lost.
            remember(self._connection, self._dataset, unknown)
        return replace(place, end=end)

    def _after_rewrite(self, place: CursorState, last: str) -> CursorState:
        """Other rows under the old ids are new ones if the table was emptied, and else maybe updates."""
        choice = self._source.changed_rows
        if choice == "ignore" or place.end is None or self._terms.keyed:
            return replace(place, rewritten=False, fell_from=None)
        oldest, high = self._oldest(place.salt), place.fell_from or place.end
        fell = last != high and not self._feed.count_from(high)
        if oldest["changed"] <= oldest["same"]:
            return replace(place, rewritten=False, fell_from=high if fell else None)
        emptied = fell and not place.rewritten
        if not emptied and choice != "new":
            return replace(place, rewritten=True)
        self._notes.append(f"{place.name} has started again under old ids, and is read from its start.")
        if place.rewritten:  # Some of its rows have been taken since, so its marks must stay.
            return CursorState(place.name, place.table, place.salt)
        return CursorState(place.name, place.table, secrets.token_hex(8))

    def _advance(self, place: CursorState, last: str) -> CursorState:
        feed = self._feed
        start, below = feed.back_from(last, self._source.reach), place.below
        if below < COUNTED_ROWS:
            below = feed.count_below(place.start)
        elif abs(time.time() - place.counted_at) >= below / COUNTED_ROWS:
            below, place = feed.count_below(place.start), replace(place, counted_at=time.time())
        missed = place.missed + max(below - place.below, 0)
        unmoved = (start, last) == (place.start, place.end) and place.within > LONG_LOOK
        if unmoved and feed.count_from(start) == place.within:
            return replace(place, below=below, missed=missed)
        tally, updates = Counter[str](), self._terms.keyed or not self._key

        def new_rows() -> Iterator[list[str]]:
            for step in self._marked(place.salt, feed.read([place.start, start], place.end)):
                # A known key under a known cursor is an update. Beyond the end it is an id used again.
                new = [(r, m) for r, m, slot, same in step if not same and (r.beyond or updates or not slot)]
                remember(self._connection, self._dataset, [marks for _, marks in new])
                tally["below"] += sum(row.below[1] - row.below[0] for row, *_ in step)
                tally["within"] += sum(not row.below[1] for row, *_ in step)
                tally["found"] += sum(row.below[0] for row, _ in new)
                yield from (row.cells for row, _ in new)

        self._notes += _take(
            self._connection, self._dataset, self._terms, feed.name, self._header, new_rows()
        )
        missed = 0 if start is None else max(missed - tally["found"], 0)
        return replace(
            place, end=last, start=start, below=below + tally["below"], within=tally["within"], missed=missed
        )
