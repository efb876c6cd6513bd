"""Feeding a dataset from its inbox folder and from a polled database."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import Config
from ihc_dagster.store import datasets, intake, polling
from ihc_dagster.store.database import Database
from ihc_dagster.store.intake import Delivery

UNFINISHED = re.compile(r"^[.~]|\.(part|partial|tmp|temp|crdownload|filepart)$", re.IGNORECASE)
Sizes = dict[str, list[int]]
"""By file name: its size and when it was last written."""


def _in_name_order(path: Path) -> list[str | int]:
    """So that part2 comes before part10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", path.name))]


def _open_for_writing() -> set[str]:
    """As far as this account can see other processes."""
    files = (file for p in psutil.process_iter(["open_files"], None) for file in p.info["open_files"] or ())
    return {file.path for file in files if getattr(file, "mode", "w") != "r"}


def complete_files(folder: Path, before: Sizes, settle_seconds: float) -> tuple[list[Path], Sizes]:
    """The files to take now, in order, and what to pass as `before` next time.

    A file is complete when it has not changed since the last look, has been still for a while and is open
    for writing nowhere. One that is not holds up those after it, or they would overtake it.
    """
    sizes: Sizes = {}
    for path in sorted(folder.iterdir(), key=_in_name_order):
        with suppress(FileNotFoundError):
            if path.is_file() and not UNFINISHED.search(path.name):
                sizes[path.name] = [path.stat().st_size, path.stat().st_mtime_ns]
    writing, complete = _open_for_writing() if sizes else set(), []
    for name, (size, written) in sizes.items():
        # A time in the future comes from another machine's clock, and says nothing.
        settling = 0 <= time.time() - written / 1e9 < settle_seconds
        if before.get(name) != [size, written] or settling or str((folder / name).resolve()) in writing:
            break
        complete.append(folder / name)
    return complete, sizes


def _put_away(path: Path, folder: str) -> Path:
    (path.parent / folder).mkdir(exist_ok=True)
    target, copies = path.parent / folder / path.name, 1
    while target.exists():
        copies += 1
        target = target.with_name(f"{copies}-{path.name}")
    return path.rename(target)


class Feeder:
    """Each method yields what it did, in words for the sensor's tick."""

    def __init__(self, database: Database, name: str, config: Config) -> None:
        self._database, self._name, self._config = database, name, config

    def _take(self, delivery: Delivery) -> str:
        with self._database.engine.begin() as connection:
            dataset = intake.open_dataset(connection, self._name, delivery.source, self._config, {})
            taken = intake.take(connection, dataset, delivery)
        outcome = "was taken in before" if taken is None else f"gave {taken.rows} rows"
        if taken and taken.skipped:
            outcome += f" after the {taken.skipped} that it had before"
        return " ".join([f"{Path(delivery.source.name).name} {outcome}.", *delivery.source.notes])

    def take_files(self, files: list[Path]) -> Iterator[str]:
        for path in files:
            try:
                message = self._take(Delivery.of_file(path, self._config.read_options))
            except InputError as error:
                kept = _put_away(path, "rejected")
                kept.with_name(f"{kept.name}.reason.txt").write_text(f"{error}\n", errors="replace")
                yield f"Set aside: {error}"
            else:
                _put_away(path, "taken")  # After a crash just before this, the file is known by its digest.
                yield message

    def poll(self) -> Iterator[str]:
        if self._config.source is not None:
            with self._database.engine.begin() as connection:
                news = polling.poll(connection, self._name, self._config)
            yield from news

    def close_windows(self) -> Iterator[str]:
        limits = self._config.window
        with self._database.engine.begin() as connection:
            intake.lock(connection, self._name)
            dataset = datasets.find(connection, self._name)
            if dataset is None:
                return
            waiting, window = (
                intake.open_window(connection, dataset),
                Window(limits.rows, None, limits.memory_mb),
            )
            by_file = limits.rows is None and limits.seconds is None
            if by_file:
                closed = intake.close_windows(connection, dataset, window)
            else:
                closed = intake.close_windows(connection, dataset, window, flush=False)
                waiting = intake.open_window(connection, dataset)
                if limits.seconds is not None and waiting.files and waiting.seconds >= limits.seconds:
                    closed += intake.close_windows(connection, dataset, Window(sum(waiting.files)))
            left = sum(intake.open_window(connection, dataset).files)
        if closed:
            yield f"Closed {closed} {'batch' if closed == 1 else 'batches'}."
        if left:
            yield f"{left} rows wait for their window to close."
