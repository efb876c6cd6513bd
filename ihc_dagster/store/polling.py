"""Polling a user's table or query, so that each of its rows is taken once or is reported as missed.

A growing column alone loses rows: two may share a value, and a smaller value may be committed later. So each
poll reads the latest rows again and knows those it took by their marks. It counts the rows before those.
"""

import hashlib
import json
import secrets
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import IO, Any

import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.settings.config import Config, DatabaseSource
from ihc_dagster.store import datasets, intake, rows
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.marks import Marked, Marker, known, remember
from ihc_dagster.tables import Source, match_columns
from ihc_dagster.tables.databases.connection import Database
from ihc_dagster.tables.databases.feed import Feed, Row
from ihc_dagster.tables.source import Columns, TypedColumns, pack_rows

FIRST_ROWS = 100
"""So many of a source's oldest rows show whether it still holds what was taken."""
LONG_LOOK = 10_000
"""More rows than this are read again only when their number has changed."""
_STEP = 5000


@dataclass(frozen=True)
class Place:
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

    def problems(self) -> list[str]:
        late = f"{self.missed:,} rows came too late to be read. Raise `source.look_back`, or set it to `all`."
        unplaced = f"the cursor is null in {self.unplaced:,} rows, which are not read."
        rewritten = (
            "most of the rows that were taken now hold other values, and are not read again. Set"
            " `source.changed_rows` to `new` if they are new rows under old ids, or else to `ignore`."
        )
        fell = "its cursor has gone back. A new row that equals one taken before is passed over."
        found = {late: self.missed, unplaced: self.unplaced, rewritten: self.rewritten, fell: self.fell_from}
        return [f"{self.name}: {text}" for text, present in found.items() if present]


def _places(connection: sa.Connection, dataset: Dataset) -> dict[str, Place]:
    """The latest first."""
    query = "SELECT feed, state FROM ihc.feeds WHERE dataset = :dataset ORDER BY polled_at DESC"
    return {feed: Place(**state) for feed, state in sql(connection, query, dataset=dataset.id)}


def problems(connection: sa.Connection, dataset: Dataset) -> list[str]:
    """Why the source that was polled last may hold rows that the dataset lacks."""
    return [text for place in islice(_places(connection, dataset).values(), 1) for text in place.problems()]


def poll(connection: sa.Connection, name: str, config: Config) -> list[str]:
    """Take the source's new rows, within the connection's transaction. Returns what there is to tell."""
    source = config.source
    assert source is not None
    database = Database(source.address())
    identity = hashlib.sha256(
        json.dumps([database.place, source.table, source.query, source.cursor]).encode()
    )
    intake.lock(connection, name)

    def work(theirs: sa.Connection) -> list[str]:
        feed = Feed(theirs, database.name, source.table, source.query, source.cursor)
        last, dataset = feed.last(), datasets.find(connection, name)
        if dataset is None and last is None and not feed.count_unplaced():
            return []
        dataset = dataset or intake.open_dataset(
            connection, name, Source(feed.name, feed.header, list), config, {}
        )
        return _Poll(connection, dataset, feed, source).run(identity.hexdigest(), last)

    return database.fetch(work)


class _Poll:
    def __init__(
        self, connection: sa.Connection, dataset: Dataset, feed: Feed, source: DatabaseSource
    ) -> None:
        self._connection, self._dataset, self._feed, self._source = connection, dataset, feed, source
        self._order = match_columns(dataset.header, feed.header, feed.name)
        columns = [feed.header[place] for place in self._order]
        self._cursor = columns.index(feed.cursor)
        self._key = (
            [columns.index(name) for name in feed.primary_key] if dataset.key is None else [dataset.key]
        )
        self._notes: list[str] = []

    def run(self, identity: str, last: str | None) -> list[str]:
        places = _places(self._connection, self._dataset)
        before = places.get(identity)
        place = before or self._first_place(next(iter(places.values()), None))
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

    def _oldest(self, salt: str) -> Counter[str]:
        """How many of the source's oldest rows are the `same` as a row taken, `changed` or `new`."""
        steps = self._marked(salt, self._feed.read([None], None, FIRST_ROWS))
        return Counter(
            "same" if content else "changed" if slot else "new" for s in steps for *_, slot, content in s
        )

    def _first_place(self, latest: Place | None) -> Place:
        """For a new address: another source, or the same one moved or with its query edited."""
        new = Place(self._feed.name, self._source.table, secrets.token_hex(8))
        if latest is None:
            return self._adopt(new)
        if not (latest.table and new.table) or latest.table == new.table:
            oldest = self._oldest(latest.salt)
            if oldest["same"] > oldest["changed"] + oldest["new"]:
                self._notes.append(f"{new.name} holds rows that were taken before, which are skipped.")
                return replace(new, salt=latest.salt, end=self._feed.last())
        self._notes.append(f"{new.name} is a new source, and is read from its start.")
        return new

    def _adopt(self, place: Place) -> Place:
        """Format 1 kept only a position. What lies before it and beyond the rows taken was lost then."""
        query = """SELECT position, first_row, rows FROM ihc.sources
                   WHERE dataset = :dataset AND position IS NOT NULL ORDER BY first_row"""
        polls = sql(self._connection, query, dataset=self._dataset.id).all()
        if not polls:
            return place
        marker, end = Marker(place.salt, self._cursor, self._key), polls[-1].position
        for piece in (p for _, *span in polls for p in rows.pieces(self._connection, self._dataset, *span)):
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

    def _after_rewrite(self, place: Place, last: str) -> Place:
        """Other rows under the old ids are new ones if the table was emptied, and else maybe updates."""
        choice = self._source.changed_rows
        if choice == "ignore" or place.end is None:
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
            return Place(place.name, place.table, place.salt)
        return Place(place.name, place.table, secrets.token_hex(8))

    def _advance(self, place: Place, last: str) -> Place:
        feed = self._feed
        start, below = feed.back_from(last, self._source.reach), feed.count_below(place.start)
        missed = place.missed + max(below - place.below, 0)
        unmoved = (start, last) == (place.start, place.end) and place.within > LONG_LOOK
        if unmoved and feed.count_from(start) == place.within:
            return replace(place, below=below, missed=missed)
        tally = Counter[str]()

        def new_rows() -> Iterator[list[str]]:
            for step in self._marked(place.salt, feed.read([place.start, start], place.end)):
                # A known key under a known cursor is an update. Beyond the end it is an id used again.
                new = [
                    (r, m) for r, m, slot, same in step if not same and (r.beyond or not (self._key and slot))
                ]
                remember(self._connection, self._dataset, [marks for _, marks in new])
                tally["below"] += sum(row.below[1] - row.below[0] for row, *_ in step)
                tally["within"] += sum(not row.below[1] for row, *_ in step)
                tally["found"] += sum(row.below[0] for row, _ in new)
                yield from (row.cells for row, _ in new)

        self._take(new_rows())
        missed = 0 if start is None else max(missed - tally["found"], 0)
        return replace(
            place, end=last, start=start, below=below + tally["below"], within=tally["within"], missed=missed
        )

    def _take(self, new_rows: Iterable[list[str]]) -> None:
        """Through a file, since the store cannot be asked about marks while it takes rows in."""
        header, name, count = self._dataset.header, self._feed.name, 0
        with tempfile.TemporaryFile() as file:
            schema = pa.schema(("", kind) for kind in (pa.string(), pa.int8()) for _ in header)
            with pa.ipc.new_stream(file, schema) as writer:
                for columns in pack_rows(enumerate(new_rows, 1), f"{name}, new row", header, typed=True):
                    assert isinstance(columns, TypedColumns)
                    writer.write(pa.record_batch(columns + columns.kinds, schema=schema))
                    count += len(columns[0])
            if count:
                delivery = intake.Delivery(
                    Source(name, header, lambda: _spooled(file)), secrets.token_hex(32)
                )
                intake.take(self._connection, self._dataset, delivery)
                self._notes.append(f"{name} gave {count} rows.")


def _spooled(file: IO[Any]) -> Iterator[Columns]:
    file.seek(0)
    for batch in pa.ipc.open_stream(file):
        width = batch.num_columns // 2
        yield TypedColumns(batch.columns[:width], batch.columns[width:])
