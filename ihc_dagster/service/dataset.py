"""The operations on one stored dataset, shared by the command line, Python, the sensors and the assets."""

import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.service import dbt
from ihc_dagster.service.ingest import IngestReport, ingest
from ihc_dagster.service.locks import is_locked, lock_decisions, lock_intake, locked
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.settings.config import Config, Sink
from ihc_dagster.settings.home import Home
from ihc_dagster.store.ingest import windows
from ihc_dagster.store.ingest.delivery import Delivery
from ihc_dagster.store.ingest.polling.poll import poll, source_name
from ihc_dagster.store.postgres.database import Database, open_database
from ihc_dagster.store.postgres.locks import LockKind
from ihc_dagster.store.read.quarantine import quarantined_rows
from ihc_dagster.store.records import copies, cursors, datasets, marts, notices, objects, quarantined
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.tables.remote import Location

# These bring the engine or pandas with them, so each operation imports its own.
if TYPE_CHECKING:
    from ihc_dagster.service.review import Decision, DecisionMaker
    from ihc_dagster.service.run import CleaningSession
    from ihc_dagster.store.edit.erasure_plan import ErasurePlan
    from ihc_dagster.store.read.sink import WriteBackResult


@dataclass(frozen=True)
class DatasetService:
    """Changes one dataset. Each method takes the locks it needs, and commits all of its change or none."""

    database: Database
    name: str

    @contextmanager
    def reading(self) -> Iterator[DatasetReader]:
        """Give a reader that sees one moment of the dataset, whatever a run commits meanwhile."""
        with self.database.reading() as connection:
            yield DatasetReader(connection, self.name)

    # Storing deliveries.

    def ingest(
        self,
        deliveries: Sequence[Delivery],
        config: Config,
        flags: Mapping[str, Any] | None = None,
        window: Window | None = None,
        later: Collection[str] = (),
    ) -> IngestReport:
        """Store all the deliveries, or none.

        Args:
            flags: Settings that overrule the config's.
            window: If given, the rows are cut into batches too. Otherwise they wait for `close_windows`.
            later: The names of the sources that a named delivery comes before.
        """
        return ingest(self.database, self.name, deliveries, config, flags or {}, window, later)

    def poll(self, config: Config) -> list[str]:
        """Store the new rows of the config's `source`, and return messages on what happened."""
        assert config.source is not None
        with self.recording_refusal(source_name(config.source)), self._intake_transaction() as connection:
            return poll(connection, self.name, config)

    def close_windows(self, config: Config) -> int:
        """Make the batches that are due, and return how many."""
        with self._intake_transaction() as connection:
            dataset = datasets.find(connection, self.name)
            return windows.close_due_windows(connection, dataset, config) if dataset else 0

    def record_refusal(self, source: str, error: InputError, kept_at: Location | None = None) -> None:
        """Record that a delivery was refused or is held, which raises an alert."""
        with self.database.engine.begin() as connection:
            notices.add_refusal(connection, self.name, error.source or source, error, kept_at)

    def record_object(self, address: str, version: str) -> None:
        """Record that the inbox has taken or refused this version of an object."""
        with self.database.engine.begin() as connection:
            objects.add(connection, self.name, address, version)

    def settle_inbox(self, inbox: str, addresses: Sequence[str]) -> None:
        """End the alerts on an inbox that can be listed again, and on the objects that it no longer has."""
        with self.database.engine.begin() as connection:
            notices.settle_inbox(connection, self.name, inbox, addresses)

    @contextmanager
    def recording_refusal(self, source: str) -> Iterator[None]:
        """Record an `InputError` of the block as this source's refusal, and let it pass on."""
        try:
            yield
        except InputError as error:
            self.record_refusal(source, error)
            raise

    def confirm_snapshot(self) -> notices.Notice:
        """Let the latest snapshot that is held be taken when it is next offered."""
        with self.database.engine.begin() as connection:
            return notices.confirm(connection, self.name)

    def move_cursor(self, upstream: str, cursor: cursors.UpstreamCursor) -> None:
        """Record that an upstream asset has been read up to this materialization."""
        with self._intake_transaction() as connection:
            cursors.save(connection, self.name, upstream, cursor)

    @contextmanager
    def _intake_transaction(self) -> Iterator[sa.Connection]:
        """Open a transaction that holds the intake lock."""
        with self.database.engine.begin() as connection:
            lock_intake(connection, self.name)
            yield connection

    # Cleaning.

    @contextmanager
    def session(self) -> Iterator["CleaningSession"]:
        """Wait for any other run, and then hold the cleaning lock until the block ends."""
        from ihc_dagster.service.run import CleaningSession

        with locked(self.database, self.name) as connection:
            yield CleaningSession(connection, self.name)

    def check_replay(self, from_batch: int, config: Config, flags: Mapping[str, Any]) -> None:
        """Raise what a replay under these settings would raise before it began."""
        from ihc_dagster.store.run import replay

        with self.reading() as reader:
            replay.plan(reader.connection, reader.dataset, from_batch, config, flags)

    def decide(self, choose: "DecisionMaker") -> Sequence["Decision"]:
        """Record the decisions that `choose` returns, and apply them. It waits for a run in flight."""
        from ihc_dagster.service.review import decide

        return decide(self.database, self.name, choose)

    def apply_decisions(self) -> None:
        """Judge the dataset again under the decisions that were only recorded.

        It waits for a run in flight.
        """
        with self.session() as session, session.cleaning() as cleaning:
            cleaning.apply_decisions()

    # Changing the past.

    def retract(self, source: str) -> tuple[int, int]:
        """Take a source back. Returns the rows that it had, and the first batch that has changed."""
        from ihc_dagster.store.edit.retraction import retract

        with self._rewrite_transaction() as reader:
            return retract(reader.connection, reader.dataset, source)

    def erase(
        self,
        column: str | None,
        values: Sequence[RowKey],
        config: Config,
        agree: Callable[[DatasetReader, "ErasurePlan"], None] = lambda *_: None,
    ) -> tuple["ErasurePlan", int | None]:
        """Erase the rows with these values in the column, or without a column the rows with these keys.

        `agree` sees the plan first, and may raise to stop it. Returns the plan, and the first batch that has
        changed. The marts and the sink count as behind until they have followed. While one of them is behind,
        it is no error that no row matches, so that erasing again can finish the work.
        """
        from ihc_dagster.store.edit import erasure, erasure_plan

        with self._locking_marts(), self._rewrite_transaction() as reader:
            plan = erasure_plan.plan_erasure(reader.connection, reader.dataset, column, values)
            copies.set_exists(reader.connection, reader.dataset, "marts", exists=reader.has_marts())
            if config.is_given:
                copies.set_exists(reader.connection, reader.dataset, "sink", exists=config.sink is not None)
            if plan.is_empty:
                if any(lag.holds_erased_rows for lag in reader.lagging_copies().values()):
                    return plan, None
                raise InputError(f"No row of {self.name} matches, so nothing was erased.")
            agree(reader, plan)
            return plan, erasure.erase(reader.connection, reader.dataset, plan)

    def drop(self, agree: Callable[[DatasetReader], None] = lambda _: None) -> None:
        """Remove the dataset for good. `agree` sees it first, and may raise."""
        from ihc_dagster.store.edit import erasure

        with self._locking_marts(), self._rewrite_transaction() as reader:
            if not notices.list_all(reader.connection, self.name):  # Refusals alone can be dropped too.
                reader.require_exists()
            agree(reader)
            erasure.drop(reader.connection, self.name)

    @contextmanager
    def _rewrite_transaction(self) -> Iterator[DatasetReader]:
        """Open a transaction that holds the cleaning, the intake and the decisions' lock, and commit it at
        the end.
        """
        with locked(self.database, self.name) as connection:
            lock_intake(connection, self.name)
            lock_decisions(connection, self.name)
            yield DatasetReader(connection, self.name)
            connection.commit()

    # Copies of the cleaned table.

    def write_back(self, sink: Sink, config: Config, as_of: int | None = None) -> "WriteBackResult":
        """Make a table of a user's database equal to the cleaned one."""
        from ihc_dagster.store.read.sink import write_back

        with locked(self.database, self.name, LockKind.SINK), self.reading() as reader:
            is_configured = config.sink is not None and config.sink.is_at(sink) and as_of is None
            with self._recording_attempt(reader.dataset, "sink") if is_configured else nullcontext():
                return write_back(reader.table(as_of, sink.only), sink, config)

    @contextmanager
    def building_marts(self, *, whole: bool = True) -> Iterator[list[str]]:
        """Lock and prepare the marts for one build, and give dbt's arguments for it.

        Only a build of the `whole` set of marts counts as bringing them up to date.
        """
        with self._locking_marts():
            with self.reading() as reader:
                quarantined.replace_all(reader.connection, reader.dataset, quarantined_rows(reader.table()))
                marts.set_replica_identity(reader.connection, self.name)
                marts.follow_renames(reader.connection, reader.dataset)
                reader.connection.commit()
            with self._recording_attempt(reader.dataset, "marts") if whole else nullcontext():
                yield dbt.build_arguments(reader.dataset)

    def build_marts(self, home: Home) -> None:
        """Build all the marts with dbt, outside any Dagster run."""
        with (
            self.building_marts() as arguments,
            tempfile.TemporaryDirectory(dir=home.folder("dbt")) as target,
        ):
            dbt.run(arguments, Path(target), dbt.connection_variables(self.database))

    def is_copying(self, copy: copies.Copy) -> bool:
        """Tell whether any process is at work on this copy now."""
        if copy == "sink":
            return is_locked(self.database, self.name, LockKind.SINK)
        return is_locked(self.database, marts.schema_name(self.name))

    @contextmanager
    def _recording_attempt(self, dataset: DatasetRecord, copy: copies.Copy) -> Iterator[None]:
        """Record whether the block, which brings a copy up to date, succeeds or fails."""

        def record(*, failed: bool) -> None:
            with self.database.engine.begin() as connection:
                copies.record_attempt(connection, dataset, copy, failed=failed)

        try:
            yield
        except Exception:
            record(failed=True)
            raise
        record(failed=False)

    @contextmanager
    def _locking_marts(self) -> Iterator[None]:
        with locked(self.database, marts.schema_name(self.name)):
            yield


@contextmanager
def open_service(home: Home, name: str, url: str | None = None) -> Iterator[DatasetService]:
    """Open the database as `open_database` does, and give the service of one dataset in it."""
    with open_database(home, url) as database:
        yield DatasetService(database, name)


def dataset_names(database: Database) -> list[str]:
    """Return the names of the stored datasets."""
    with database.reading() as connection:
        return datasets.names(connection)
