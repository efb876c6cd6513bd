"""A folder that holds the engine's state, so that a process maps it where it would rebuild it.

Each long array is a file, which is changed in place. The rest is in an index, which exists only while no
process is at work, so files that a crash has left half changed are never taken. The index has a checksum of
itself and of each file, and all are checked before any is used. It is a pickle: like the rest of `IHC_HOME`,
whose Dagster settings can name any code, the folder is trusted.

The shelf is only a cache. If the disk fails it, the state stays in memory and nothing is put away.
"""

import copyreg
import fcntl
import io
import json
import logging
import os
import pickle
import secrets
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil
import xxhash

from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.store.mapped import MappedFile, trim

INDEX = "index"
SMALLEST_FILE = 1 << 16
OWN_BYTES, MAPPED_BYTES, LARGE_FILE = 48 << 20, 48 << 20, 2 << 20
"""Once the process has grown by so much of its own, arrays move to files. Once it has touched so much of
those, it gives back the pages of the large ones. The small ones are needed whole by every batch."""
KEPT_SHARE, KEPT_BYTES = 1 / 8, 512 << 20
"""The counts grow with the history too. So the smallest files count as small, up to this part of all."""
WATCH_SECONDS = 0.1
_CHECKSUM_BYTES = 8
_log = logging.getLogger(__name__)


def _shelved(*_: Any) -> GrowingArray:
    raise NotImplementedError("Only a shelf can read it.")


class Checkpoint:
    """Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder or Path(os.devnull)
        self._is_usable = folder is not None
        self._files: dict[str, MappedFile] = {}
        self._process = psutil.Process()
        self._own, self._mapped = self._resident()

    @cached_property
    def _index(self) -> tuple[Any, dict[str, str], bytes] | None:
        """The label, each file's checksum, and the pickle. None if there is no whole index."""
        try:
            content = (self._folder / INDEX).read_bytes()
        except OSError:
            return None
        body, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
        if xxhash.xxh3_64_digest(body) != checksum:
            return None
        head, _, pickled = body.partition(b"\n")
        label, checksums = json.loads(head)
        return label, checksums, pickled

    def label(self) -> Any:
        """What the state was put away with, or None."""
        return self._index and self._index[0]

    def take(self) -> dict[str, Any] | None:
        """The state, unless some of it is gone or damaged. The folder then has none, until one is put."""
        shelf = self

        class Reader(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                return shelf._array if name == _shelved.__name__ else super().find_class(module, name)

        assert self._index is not None
        _, checksums, pickled = self._index
        del self._index
        self._files = {name: MappedFile(self._folder / name) for name in checksums}
        try:
            if self._checksums() != checksums:
                _log.warning("The cache in %s was damaged, so it is made again from the store.", self._folder)
                return None
            saved: dict[str, Any] = Reader(io.BytesIO(pickled)).load()
            (self._folder / INDEX).unlink()
            self._sync_folder()
        except OSError:
            return None
        return saved

    def _checksums(self) -> dict[str, str]:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return dict(zip(self._files, pool.map(MappedFile.checksum, self._files.values()), strict=True))

    def _array(self, name: str, dtype: str, size: int, *shape: int) -> GrowingArray:
        array = GrowingArray(dtype, *shape)
        array.attach(self._files[name], size)
        return array

    def clear(self) -> None:
        """Remove every file. An array that is mapped from one goes on in memory when it next grows."""
        (self._folder / INDEX).unlink(missing_ok=True)
        self._sync_folder()
        self._files = {}
        self._sweep()

    @contextmanager
    def optional(self) -> Iterator[None]:
        """Give the shelf up if the disk fails within the block."""
        try:
            yield
        except OSError as error:
            cause = error.strerror or "the disk is full"
            _log.warning("Cannot keep the cache in %s (%s). The run goes on without it.", self._folder, cause)
            self._is_usable = False
            with suppress(OSError):
                self.clear()

    def _sweep(self) -> None:
        for path in self._folder.iterdir():
            if path.name not in self._files:
                path.unlink()

    def _sync_folder(self) -> None:
        descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def _write_arrays(self, saved: dict[str, Any]) -> bytes:
        """Move the long arrays that are still in memory to files. Returns the index of it all."""
        files = dict[str, MappedFile]()

        def reduce(array: GrowingArray) -> tuple[Any, ...]:
            items = array.view
            if array.backing is None:
                if items.nbytes < SMALLEST_FILE:
                    return GrowingArray.of, (items,)
                items.tofile(path := self._folder / secrets.token_hex(8))
                array.attach(MappedFile(path), len(items))
            assert isinstance(array.backing, MappedFile)
            files[name := array.backing.path.name] = array.backing
            return _shelved, (name, items.dtype.name, *items.shape)

        pickler = pickle.Pickler(index := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = copyreg.dispatch_table | {GrowingArray: reduce}
        pickler.dump(saved)
        self._files = files
        self._sweep()
        return index.getvalue()

    def _resident(self) -> tuple[int, int]:
        memory = self._process.memory_info()
        mapped = getattr(memory, "shared", 0)  # Only Linux tells them apart.
        return memory.rss - mapped, mapped or memory.rss

    def spill(self, saved: Callable[[], dict[str, Any]]) -> None:
        """Keep new arrays, and the pages that have been touched, from piling up in the process."""
        if self._is_usable and self._resident()[0] > self._own + OWN_BYTES:
            with self.optional():
                self._write_arrays(saved())
            trim()
            self._own = self._resident()[0]
        self.release()

    def release(self) -> None:
        if self._resident()[1] > self._mapped + MAPPED_BYTES:
            files = sorted(self._files.copy().values(), key=lambda file: file.size)
            room = min(KEPT_SHARE * sum(file.size for file in files), KEPT_BYTES)
            for file in files:
                if (room := room - file.size) < 0 and file.size >= LARGE_FILE:
                    file.release()
            self._mapped = self._resident()[1]

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Within a long stage too, give back the pages that it has touched and what it has freed."""

        def watch() -> None:
            least = self._resident()[0]
            while not done.wait(WATCH_SECONDS):
                self.release()
                least = min(least, own := self._resident()[0])
                if own > least + OWN_BYTES // 2:
                    trim()
                    least = self._resident()[0]

        done, watcher = threading.Event(), threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()

    def put(self, saved: dict[str, Any], label: Any) -> None:
        if not self._is_usable:
            return
        with self.optional(), ThreadPoolExecutor(16) as pool:  # The disk takes them together.
            pickled = self._write_arrays(saved)
            synced = pool.map(MappedFile.sync, self._files.values())
            body = json.dumps([label, self._checksums()]).encode() + b"\n" + pickled
            unfinished = self._folder / f"{INDEX}.part"
            unfinished.write_bytes(body + xxhash.xxh3_64_digest(body))
            MappedFile(unfinished).sync()
            list(synced)
            unfinished.rename(self._folder / INDEX)
        for file in self._files.values():
            file.release()


@contextmanager
def held(folder: Path, *, wait: bool) -> Iterator[Checkpoint | None]:
    """The shelf in this folder, for this process alone. None if it is busy, or cannot be written."""
    with ExitStack() as stack:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            ours = os.access(folder, os.W_OK)
        except OSError:
            ours = False
        yield Checkpoint(folder) if ours else None


@contextmanager
def temporary() -> Iterator[Checkpoint]:
    with ExitStack() as stack:
        try:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="ihc-")))
        except OSError:
            folder = None
        yield Checkpoint(folder)


def forget(folder: Path) -> None:
    """It holds every value that the dataset had."""
    if folder.exists():
        with held(folder, wait=True):
            Checkpoint(folder).clear()
