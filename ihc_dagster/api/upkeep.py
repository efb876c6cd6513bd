"""What the command line and `Dataset` both do to a stored dataset, and then to its marts and its assets."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.resources import dbt
from ihc_dagster.settings.config import config_at
from ihc_dagster.settings.home import Home
from ihc_dagster.store import datasets, intake, marts, notices, replay
from ihc_dagster.store.database import Database
from ihc_dagster.store.locks import locked
from ihc_dagster.store.table import CleanedTable

if TYPE_CHECKING:
    from ihc_dagster.launch import Launcher
    from ihc_dagster.store.erasure import Doomed


class Upkeep:
    """`display` goes to the `Launcher`, which is imported late, so that bad input is refused quickly."""

    def __init__(self, home: Home, database: Database, name: str, **display: Any) -> None:
        self.home, self.database, self.name, self._display = home, database, name, display

    def _launcher(self) -> "Launcher":
        from ihc_dagster.launch import Launcher

        return Launcher(self.home, self.database, self.name, **self._display)

    def clean(self, since: int | None = None) -> None:
        self._launcher().clean(since=since)

    def replay(self, from_batch: int, flags: dict[str, Any]) -> None:
        with self.database.reading() as connection:  # A replay that cannot work leaves no failed run behind.
            config = config_at(self.home.config(self.name))
            replay.plan(connection, datasets.get(connection, self.name), from_batch, config, flags)
        self._launcher().clean(replay_from=from_batch, flags=flags)

    def build_marts(self) -> None:
        with (
            dbt.building(self.database, self.name) as (_, arguments),
            tempfile.TemporaryDirectory(dir=self.home.folder("dbt")) as target,
        ):
            dbt.run(arguments, Path(target), dbt.connection_variables(self.database))

    def _follow(self, since: int | None) -> None:
        """After the past has changed. Whatever this does not get to, the sensors do."""
        with self.database.reading() as connection:
            built = marts.tables(connection, self.name)
        if built:
            self.build_marts()
        self.clean(since)

    def retract(self, source: str) -> int:
        """Returns the rows that it had."""
        from ihc_dagster.store.retraction import retract

        rows, since = retract(self.database, self.name, source)
        self._follow(since)
        return rows

    @contextmanager
    def _alone(self) -> Iterator[sa.Connection]:
        """One transaction, while no run, build or intake has the dataset."""
        with locked(self.database, marts.schema(self.name)), locked(self.database, self.name) as connection:
            intake.lock(connection, self.name)
            yield connection
            connection.commit()

    def erase(
        self,
        column: str | None,
        values: Sequence[str],
        agree: Callable[[CleanedTable, "Doomed"], None] = lambda *_: None,
    ) -> "Doomed":
        """Returns what is gone. `agree` sees them first, and may raise."""
        from ihc_dagster.store import erasure

        with self._alone() as connection:
            dataset = datasets.get(connection, self.name)
            doomed = erasure.find(connection, dataset, column, values)
            if not len(doomed.versions) and not doomed.retracted:
                raise InputError(f"No row of {self.name} matches, so nothing was erased.")
            agree(CleanedTable(connection, dataset), doomed)
            since = erasure.erase(connection, dataset, doomed)
        self._follow(since)
        return doomed

    def drop(self, agree: Callable[[sa.Connection], None] = lambda _: None) -> None:
        from ihc_dagster.store import erasure

        with self._alone() as connection:
            if not notices.listed(connection, self.name):
                datasets.get(connection, self.name)
            agree(connection)
            erasure.drop(connection, self.name)
        self._launcher().forget()
