"""Feeding a dataset from its inbox folder and from a polled database."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil
import sqlalchemy as sa

from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import HeldError, InputError
from ihc_dagster.settings.config import POLL_WINDOW_SECONDS, SNAPSHOT_SECONDS, Config
from ihc_dagster.store import datasets, feeding, intake, notices, polling, windows
from ihc_dagster.store.database import Database
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.delivery import Delivery

UNFINISHED = re.compile(r"^[.~]|\.(part|partial|tmp|temp|crdownload|filepart)$", re.IGNORECASE)
LONGEST_WAIT = 5
Sizes = dict[str, list[int]]
"""By file name: its size and when it was last written."""


def _in_name_order(path: Path) -> list[str | int]:
    """So that part2 comes before part10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", path.name))]


def _open_for_writing() -> set[str]:
    """As far as this account can see other processes."""
    files = (file for p in psutil.process_iter(["open_files"], None) for file in p.info["open_files"] or ())
    return {file.path for file in files if getattr(file, "mode", "w") != "r"}


def sizes_in(folder: Path) -> Sizes:
    sizes: Sizes = {}
    for path in sorted(folder.iterdir(), key=_in_name_order) if folder.is_dir() else ():
        with suppress(FileNotFoundError):
            if path.is_file() and not UNFINISHED.search(path.name):
                sizes[path.name] = [path.stat().st_size, path.stat().st_mtime_ns]
    return sizes


def second_look(settle_seconds: float) -> float:
    """How long a tick waits to look at new files again. A long wait is left to a later tick."""
    return settle_seconds if settle_seconds <= LONGEST_WAIT else 0


def complete_files(folder: Path, before: Sizes, settle_seconds: float) -> tuple[list[Path], Sizes]:
    """The files to take now, in order, and what to pass as `before` next time.

    A file is complete when it has not changed since the last look, has been still for a while and is open
    for writing nowhere. One that is not holds up those after it, or they would overtake it.
    """
    sizes = sizes_in(folder)
    if not sizes.keys() <= before.keys() and (seconds := second_look(settle_seconds)):
        time.sleep(seconds)
        before, sizes = sizes, sizes_in(folder)
    writing, complete = _open_for_writing() if sizes else set(), []
    for name, (size, written) in sizes.items():
        # A time in the future comes from another machine's clock, and says nothing.
        settling = 0 <= time.time() - written / 1e9 < settle_seconds
        if before.get(name) != [size, written] or settling or str((folder / name).resolve()) in writing:
            break
        complete.append(folder / name)
    return complete, sizes


def _place_in(folder: Path, path: Path) -> Path:
    folder.mkdir(exist_ok=True)
    target, copies = folder / path.name, 1
    while target.exists():
        copies += 1
        target = target.with_name(f"{copies}-{path.name}")
    return target


def _close(connection: sa.Connection, dataset: Dataset, config: Config) -> int:
    """Returns how many batches that made."""
    limits, waiting = config.window, windows.open_window(connection, dataset)
    window, by_default = (
        Window(limits.rows, None, limits.memory_mb),
        limits.rows is None and limits.seconds is None,
    )
    if by_default and not (config.source and waiting.polled_only):  # Each file is a batch.
        return windows.close_windows(connection, dataset, window)
    closed = windows.close_windows(connection, dataset, window, flush=False)
    rest = windows.open_window(connection, dataset)
    if by_default:  # So polls after a quiet spell do not wait.
        due = waiting.since_last >= POLL_WINDOW_SECONDS
    else:
        due = limits.seconds is not None and rest.seconds >= limits.seconds
    if due and rest.files:
        closed += windows.close_windows(connection, dataset, Window(sum(rest.files), None, limits.memory_mb))
    return closed


class Feeder:
    """Each method yields what it did, in words for the sensor's tick."""

    def __init__(self, database: Database, name: str, config: Config) -> None:
        self._database, self._name, self._config = database, name, config

    def _take(self, path: Path, name: str | None) -> str:
        delivery = Delivery.of_file(path, self._config.read_options)
        if name:
            delivery = replace(delivery, source=replace(delivery.source, name=name))
        fed = feeding.feed(self._database, self._name, [delivery], self._config, {}, None)
        return " ".join(fed.lines + fed.notes)

    def take_files(self, files: list[Path]) -> Iterator[str]:
        """A held snapshot that has been confirmed comes first."""
        with self._database.reading() as connection:
            held = {Path(n.kept_at): n.source for n in notices.confirmed(connection, self._name) if n.kept_at}
        for path in [*filter(Path.exists, held), *files]:
            inbox = path.parents[path in held]
            try:
                message = self._take(path, held.get(path))
            except InputError as error:
                kept = _place_in(inbox / ("held" if isinstance(error, HeldError) else "rejected"), path)
                with self._database.engine.begin() as connection:
                    notices.refuse(connection, self._name, str(path), error, kept)
                path.rename(kept).with_name(f"{kept.name}.reason.txt").write_text(
                    f"{error}\n", errors="replace"
                )
                yield f"Set aside in {kept.parent.name}/: {error}"
            else:  # After a crash just before this, the file is known by its digest.
                path.rename(_place_in(inbox / "taken", path))
                if path in held:
                    path.with_name(f"{path.name}.reason.txt").unlink(missing_ok=True)
                yield message

    def poll_is_due(self, seconds: float) -> bool:
        """Given the time since the last."""
        if (source := self._config.source) is None:
            return False
        with self._database.reading() as connection:
            terms = intake.terms_for(datasets.find(connection, self._name), self._config, {})
            confirmed = any(not each.kept_at for each in notices.confirmed(connection, self._name))
        usual = SNAPSHOT_SECONDS if terms.mode == "snapshot" else 0
        return confirmed or abs(seconds) >= (usual if source.every is None else source.every.total_seconds())

    def try_poll(self) -> list[str]:
        """A source that is down or refused holds back neither the files nor the alert."""
        assert self._config.source is not None
        try:
            with feeding.noting_refusal(self._database, self._name, polling.source_name(self._config.source)):
                return list(self.poll())
        except InputError as error:
            return [f"Not taken: {error}"]

    def poll(self) -> Iterator[str]:
        if self._config.source is not None:
            with self._database.engine.begin() as connection:
                news = polling.poll(connection, self._name, self._config)
            yield from news

    def close_windows(self) -> Iterator[str]:
        with self._database.engine.begin() as connection:
            intake.lock(connection, self._name)
            dataset = datasets.find(connection, self._name)
            if dataset is None:
                return
            closed = _close(connection, dataset, self._config)
            left = sum(windows.open_window(connection, dataset).files)
        if closed:
            yield f"Closed {closed} {'batch' if closed == 1 else 'batches'}."
        if left:
            yield f"{left} rows wait for their window to close."
