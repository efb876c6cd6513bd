"""Feeds a dataset from its inbox folder and from a polled database."""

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
FileSizes = dict[str, list[int]]
"""By file name: its size and when it was last written."""


def in_name_order(name: str) -> list[str | int]:
    """Return a sort key under which part2 comes before part10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))]


def _open_for_writing() -> set[str]:
    """Return the paths that any process has open for writing, as far as this account can see."""
    files = (file for p in psutil.process_iter(["open_files"], None) for file in p.info["open_files"] or ())
    return {file.path for file in files if getattr(file, "mode", "w") != "r"}


def list_files(folder: Path) -> FileSizes:
    """List the folder's files in the order in which they are taken, without hidden and partial ones."""
    sizes: FileSizes = {}
    for path in (
        sorted(folder.iterdir(), key=lambda path: in_name_order(path.name)) if folder.is_dir() else ()
    ):
        with suppress(FileNotFoundError):
            if path.is_file() and not UNFINISHED.search(path.name):
                sizes[path.name] = [path.stat().st_size, path.stat().st_mtime_ns]
    return sizes


def recheck_seconds(settle_seconds: float) -> float:
    """Return how long a tick waits before it looks at new files again.

    A long wait is left to a later tick.
    """
    return settle_seconds if settle_seconds <= LONGEST_WAIT else 0


def complete_files(folder: Path, before: FileSizes, settle_seconds: float) -> tuple[list[Path], FileSizes]:
    """Return the files to take now, in order, and what to pass as `before` next time.

    A file is complete when it has not changed since the last look, has been still for a while and is open
    for writing nowhere. An incomplete file holds up those after it, or they would overtake it.
    """
    sizes = list_files(folder)
    has_new_files = not sizes.keys() <= before.keys()
    wait = recheck_seconds(settle_seconds)
    if has_new_files and wait:
        time.sleep(wait)
        before = sizes
        sizes = list_files(folder)

    being_written = _open_for_writing() if sizes else set()
    complete = []
    for name, (size, modified_ns) in sizes.items():
        path = folder / name
        has_changed = before.get(name) != [size, modified_ns]
        # A time in the future comes from another machine's clock, and says nothing.
        is_settling = 0 <= time.time() - modified_ns / 1e9 < settle_seconds
        if has_changed or is_settling or str(path.resolve()) in being_written:
            break
        complete.append(path)
    return complete, sizes


def _free_path(folder: Path, path: Path) -> Path:
    """Return where a file can be moved within this folder, without replacing another."""
    folder.mkdir(exist_ok=True)
    target = folder / path.name
    copies = 1
    while target.exists():
        copies += 1
        target = target.with_name(f"{copies}-{path.name}")
    return target


class Feeder:
    """Takes in files and polled rows for one tick.

    Each method reports what it did, in words for that tick.
    """

    def __init__(self, service: DatasetService, config: Config) -> None:
        self._service = service
        self._config = config

    def _ingest_file(self, path: Path, name: str | None) -> str:
        delivery = Delivery.of_file(path, self._config.read_options)
        if name:
            delivery = replace(delivery, source=replace(delivery.source, name=name))
        report = self._service.ingest([delivery], self._config)
        return " ".join(report.lines + report.notes)

    def take_files(self, files: list[Path]) -> Iterator[str]:
        """Ingest these files and move each out of the inbox.

        A held snapshot that is confirmed comes first.
        """
        with self._service.reading() as reader:
            confirmed = {
                Path(notice.kept_at): notice.source
                for notice in reader.confirmed_snapshots()
                if notice.kept_at
            }
        for path in [*filter(Path.exists, confirmed), *files]:
            inbox = path.parent.parent if path in confirmed else path.parent
            try:
                message = self._ingest_file(path, confirmed.get(path))
            except InputError as error:
                yield self._set_aside(path, inbox, error)
                continue
            # After a crash just before this move, the file is known by its digest and is not taken twice.
            path.rename(_free_path(inbox / "taken", path))
            if path in confirmed:
                path.with_name(f"{path.name}.reason.txt").unlink(missing_ok=True)
            yield message

    def _set_aside(self, path: Path, inbox: Path, error: InputError) -> str:
        """Move a file that was not taken to `held/` or `rejected/`, with the reason beside it."""
        folder = inbox / ("held" if isinstance(error, HeldError) else "rejected")
        target = _free_path(folder, path)
        self._service.record_refusal(str(path), error, target)
        path.rename(target)
        target.with_name(f"{target.name}.reason.txt").write_text(f"{error}\n", errors="replace")
        return f"Set aside in {folder.name}/: {error}"

    def poll_is_due(self, seconds_since_poll: float) -> bool:
        """Tell whether the config names a database that should be read now."""
        source = self._config.source
        if source is None:
            return False
        with self._service.reading() as reader:
            options = reader.load_options(self._config)
            has_confirmed_snapshot = any(not notice.kept_at for notice in reader.confirmed_snapshots())
        if source.every is not None:
            interval = source.every.total_seconds()
        else:
            interval = SNAPSHOT_SECONDS if options.mode == "snapshot" else 0
        return has_confirmed_snapshot or abs(seconds_since_poll) >= interval

    def try_poll(self) -> list[str]:
        """Poll the database. A failure is only reported, so that it holds back neither files nor alerts."""
        try:
            return self._service.poll(self._config)
        except InputError as error:
            return [f"Not taken: {error}"]

    def close_windows(self) -> Iterator[str]:
        """Make the batches that are due."""
        closed = self._service.close_windows(self._config)
        with self._service.reading() as reader:
            waiting_rows = reader.rows_in_open_window()
        if closed:
            yield f"Closed {closed} {'batch' if closed == 1 else 'batches'}."
        if waiting_rows:
            yield f"{waiting_rows} rows wait for their window to close."
