"""The table `feeds`: how far each polled table or query has been read.

A feed is named by a digest of its address, its table or query, and its cursor column.
"""

import json
from dataclasses import asdict, dataclass

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.wording import count


@dataclass(frozen=True)
class CursorState:
    """How far a feed has been read. It is stored as JSON, so fields keep their names and need defaults.

    A position is a value of the feed's cursor column.

    Attributes:
        name: What messages call the feed.
        salt: It is mixed into the rows' digests. A feed that starts again gets a new one, to forget its rows.
        end: The greatest position at the last poll.
        start: The position from which the next poll reads, which is `end` less the look-back.
        below: The number of rows that the feed had before `start`.
        within: The number of rows that it had from `start` on.
        missed: The number of rows that appeared before `start`, and so were never read.
        unplaced: The number of rows whose cursor is null.
        rewritten: Most of the oldest rows have other values than when they were read.
        fell_from: The greatest position that the feed ever had, for as long as it is below that.
        header: The feed's columns, in the order in which they are digested.
        counted_at: When the rows before `start` were last counted, in seconds since 1970.
        unknown: The number of late rows that came with a change of columns.
    """

    name: str
    table: str | None
    salt: str
    end: str | None = None
    start: str | None = None
    below: int = 0
    within: int = 0
    missed: int = 0
    unplaced: int = 0
    rewritten: bool = False
    fell_from: str | None = None
    header: list[str] | None = None
    counted_at: float = 0
    unknown: int = 0

    def problems(self) -> list[str]:
        """Say why the feed may have rows that the dataset lacks."""
        problems = []
        if self.missed:
            problems.append(
                f"{count(self.missed, 'row')} came too late to be read."
                " Raise `source.look_back`, or set it to `all`."
            )
        if self.unplaced:
            problems.append(f"the cursor is null in {count(self.unplaced, 'row')}. Such rows are not read.")
        if self.rewritten:
            problems.append(
                "most of the rows that were taken now hold other values, and are not read again. Set"
                " `source.changed_rows` to `new` if they are new rows under old ids, or else to `ignore`."
            )
        if self.fell_from:
            problems.append(
                "its cursor has gone back. A new row that equals one taken before is passed over."
            )
        if self.unknown:
            problems.append(f"{self.unknown:,} late rows came with a change of columns, and were not read.")
        return [f"{self.name}: {problem}" for problem in problems]


def states(connection: sa.Connection, dataset: DatasetRecord) -> dict[str, CursorState]:
    """Return the state of each of the dataset's feeds, beginning with the one that was polled last."""
    query = "SELECT feed, state FROM ihc.feeds WHERE dataset = :dataset ORDER BY polled_at DESC"
    return {feed: CursorState(**state) for feed, state in sql(connection, query, dataset=dataset.id)}


def latest_problems(connection: sa.Connection, dataset: DatasetRecord) -> list[str]:
    """Say why the feed that was polled last may have rows that the dataset lacks."""
    latest = next(iter(states(connection, dataset).values()), None)
    return latest.problems() if latest else []


def save(connection: sa.Connection, dataset: DatasetRecord, feed: str, state: CursorState) -> None:
    """Store a feed's state, and make it the feed that was polled last."""
    statement = """INSERT INTO ihc.feeds VALUES (:dataset, :feed, CAST(:state AS json), clock_timestamp())
                   ON CONFLICT (dataset, feed)
                   DO UPDATE SET state = excluded.state, polled_at = excluded.polled_at"""
    sql(connection, statement, dataset=dataset.id, feed=feed, state=json.dumps(asdict(state)))
