"""Feeding a dataset from its inbox folder and from a polled database."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from ihc_dagster.errors import HeldError, InputError
from ihc_dagster.service import DatasetService, Delivery
from ihc_dagster.settings.config import SNAPSHOT_SECONDS, Config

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


class Feeder:
    """Each method yields what it did, in words for the sensor's tick."""

    def __init__(self, service: DatasetService, config: Config) -> None:
        self._service = service
        self._config = config

    def _take(self, path: Path, name: str | None) -> str:
        delivery = Delivery.of_file(path, self._config.read_options)
        if name:
            delivery = replace(delivery, source=replace(delivery.source, name=name))
        report = self._service.ingest([delivery], self._config)
        return " ".join(report.lines + report.notes)

    def take_files(self, files: list[Path]) -> Iterator[str]:
        """A held snapshot that has been confirmed comes first."""
        with self._service.reading() as reader:
            held = {Path(n.kept_at): n.source for n in reader.confirmed() if n.kept_at}
        for path in [*filter(Path.exists, held), *files]:
            inbox = path.parents[path in held]
            try:
                message = self._take(path, held.get(path))
            except InputError as error:
                kept = _place_in(inbox / ("held" if isinstance(error, HeldError) else "rejected"), path)
                self._service.refuse(str(path), error, kept)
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
        with self._service.reading() as reader:
            terms = reader.terms(self._config)
            confirmed = any(not each.kept_at for each in reader.confirmed())
        usual = SNAPSHOT_SECONDS if terms.mode == "snapshot" else 0
        return confirmed or abs(seconds) >= (usual if source.every is None else source.every.total_seconds())

    def try_poll(self) -> list[str]:
        """A source that is down or refused holds back neither the files nor the alert."""
        try:
            return self._service.poll(self._config)
        except InputError as error:
            return [f"Not taken: {error}"]

    def close_windows(self) -> Iterator[str]:
        closed = self._service.close_windows(self._config)
        with self._service.reading() as reader:
            left = reader.rows_in_open_window()
        if closed:
            yield f"Closed {closed} {'batch' if closed == 1 else 'batches'}."
        if left:
            yield f"{left} rows wait for their window to close."
