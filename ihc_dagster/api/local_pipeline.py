"""The operations of the command line and of `Dataset` that end with a Dagster run in their own process."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.errors import UnfinishedError, cause_of
from ihc_dagster.service import DatasetReader, DatasetService
from ihc_dagster.settings.config import Config, config_at
from ihc_dagster.settings.home import Home

if TYPE_CHECKING:
    from ihc_dagster.launch import Launcher
    from ihc_dagster.service.erasure import ErasurePlan

Steps = dict[str, Callable[[], None]]
"""What follows a change of the store, each step by what is amiss if it fails."""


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
        """Finish the unfinished batches. Those `since` one are reported to Dagster again."""
        self._launcher().clean(since=since)

    def write_back(self) -> None:
        """Bring the configured sink up to date, after a change that the store has made."""
        self._finish("The rows are stored and cleaned.", self._sink_step())

    def replay(self, from_batch: int, flags: dict[str, Any]) -> None:
        self.service.check_replay(from_batch, self.config(), flags)  # So it leaves no failed run behind.
        self._launcher().clean(replay_from=from_batch, flags=flags)
        self.write_back()

    def retract(self, source: str) -> int:
        """Returns the rows that it had."""
        rows, since = self.service.retract(source)
        self._finish(f"{source} is retracted from the store.", self._steps_after_rewrite(since))
        return rows

    def erase(
        self,
        column: str | None,
        values: Sequence[RowKey],
        agree: Callable[[DatasetReader, "ErasurePlan"], None] = lambda *_: None,
    ) -> "ErasurePlan":
        """Returns what is gone. `agree` sees them first, and may raise."""
        plan, since = self.service.erase(column, values, self.config(), agree)
        self._finish(
            f"Erased from the store: {plan}.",
            self._steps_after_rewrite(since),
            "A copy that is behind may still hold the rows. Erase again to finish, or let the sensors.",
        )
        return plan

    def _sink_step(self) -> Steps:
        return {"The sink is not up to date": self._launcher().write_back} if self.config().sink else {}

    def _steps_after_rewrite(self, since: int | None) -> Steps:
        steps: Steps = {}
        with self.service.reading() as reader:
            if reader.has_marts():
                steps["The marts are not up to date"] = partial(self.service.build_marts, self.home)
        steps["Dagster has not heard of it"] = partial(self.clean, since)
        return steps | self._sink_step()

    @staticmethod
    def _finish(done: str, steps: Steps, advice: str = "The sensors, or the next run, try again.") -> None:
        """Take every step, also after one has failed. Then say what is done and what remains."""
        remaining = []
        for lack, step in steps.items():
            try:
                step()
            except Exception as error:
                remaining.append(f"{lack}: {cause_of(error).rstrip('.')}.")
        if remaining:
            raise UnfinishedError(" ".join([done, *remaining, advice]))

    def drop(self, agree: Callable[[DatasetReader], None] = lambda _: None) -> None:
        self.service.drop(agree)
        self._launcher().forget()
