"""The operations of the command line and of `Dataset` that end with a Dagster run in their own process."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.service import DatasetReader, DatasetService
from ihc_dagster.settings.config import Config, config_at
from ihc_dagster.settings.home import Home

if TYPE_CHECKING:
    from ihc_dagster.launch import Launcher
    from ihc_dagster.service.erasure import ErasurePlan


class LocalPipeline:
    """`display` goes to the `Launcher`, which is imported late, so that bad input is refused quickly."""

    def __init__(self, home: Home, service: DatasetService, **display: Any) -> None:
        self.home = home
        self.service = service
        self.name = service.name
        self._display = display

    def config(self) -> Config:
        return config_at(self.home.config(self.name))

    def _launcher(self) -> "Launcher":
        from ihc_dagster.launch import Launcher

        return Launcher(self.home, self.service, **self._display)

    def clean(self, since: int | None = None) -> None:
        self._launcher().clean(since=since)

    def replay(self, from_batch: int, flags: dict[str, Any]) -> None:
        self.service.check_replay(from_batch, self.config(), flags)  # So it leaves no failed run behind.
        self._launcher().clean(replay_from=from_batch, flags=flags)

    def _follow(self, since: int | None) -> None:
        """After the past has changed. Whatever this does not get to, the sensors do."""
        with self.service.reading() as reader:
            built = reader.has_marts()
        if built:
            self.service.build_marts(self.home)
        self.clean(since)

    def retract(self, source: str) -> int:
        """Returns the rows that it had."""
        rows, since = self.service.retract(source)
        self._follow(since)
        return rows

    def erase(
        self,
        column: str | None,
        values: Sequence[RowKey],
        agree: Callable[[DatasetReader, "ErasurePlan"], None] = lambda *_: None,
    ) -> "ErasurePlan":
        """Returns what is gone. `agree` sees them first, and may raise."""
        plan, since = self.service.erase(column, values, agree)
        self._follow(since)
        return plan

    def drop(self, agree: Callable[[DatasetReader], None] = lambda _: None) -> None:
        self.service.drop(agree)
        self._launcher().forget()
