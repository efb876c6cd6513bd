"""The operations of the command line and of `Dataset` that end with a Dagster run in the same process."""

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
"""The steps that follow a change of the store. Each key says what is amiss if its step fails."""


class LocalPipeline:
    """Changes a stored dataset, and then brings Dagster, the marts and the sink up to date.

    Dagster is imported only when a run starts, so that bad input is refused quickly. `display` has the
    `progress` and `note` arguments of the `Launcher`.
    """

    def __init__(self, home: Home, service: DatasetService, **display: Any) -> None:
        self.home = home
        self.service = service
        self.name = service.name
        self._display = display

    def config(self) -> Config:
        """Read the dataset's config. A dataset without one has the defaults."""
        return config_at(self.home.config(self.name))

    def _launcher(self) -> "Launcher":
        from ihc_dagster.launch import Launcher

        return Launcher(self.home, self.service, **self._display)

    def clean(self, since: int | None = None) -> None:
        """Finish the unfinished batches. From the batch `since` on, finished ones are reported again."""
        self._launcher().clean(since=since)

    def write_back(self) -> None:
        """Bring the configured sink up to date, after a change that the store has made."""
        self._finish("The rows are stored and cleaned.", self._sink_step())

    def replay(self, from_batch: int, flags: dict[str, Any]) -> None:
        """Clean again from this batch on, under the config and these flags."""
        self.service.check_replay(from_batch, self.config(), flags)  # So it leaves no failed run behind.
        self._launcher().clean(replay_from=from_batch, flags=flags)
        self.write_back()

    def retract(self, source: str) -> int:
        """Take a delivery back, and return how many rows it had."""
        rows, since = self.service.retract(source)
        self._finish(f"{source} is retracted from the store.", self._steps_after_rewrite(since))
        return rows

    def erase(
        self,
        column: str | None,
        values: Sequence[RowKey],
        agree: Callable[[DatasetReader, "ErasurePlan"], None] = lambda *_: None,
    ) -> "ErasurePlan":
        """Remove rows for good, and return what was removed. `agree` sees the rows first, and may raise."""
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
        for consequence, step in steps.items():
            try:
                step()
            except Exception as error:
                remaining.append(f"{consequence}: {cause_of(error).rstrip('.')}.")
        if remaining:
            raise UnfinishedError(" ".join([done, *remaining, advice]))

    def drop(self, agree: Callable[[DatasetReader], None] = lambda _: None) -> None:
        """Remove the dataset for good. `agree` sees it first, and may raise."""
        self.service.drop(agree)
        self._launcher().forget()
