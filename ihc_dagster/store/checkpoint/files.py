"""The checkpoint: a folder with the engine's state, which a process can map and so need not rebuild.

Each long array is a file, which is changed in place. The rest is in an index, which exists only while no
process is at work, so files that a crash has left half changed are never loaded. The index has a checksum of
itself and of each file, and all are checked before any is used. It is a pickle: like the rest of `IHC_HOME`,
whose Dagster settings can name any code, the folder is trusted.

The checkpoint is only a cache. If the disk fails, the state stays in memory and nothing is saved.
"""

import copyreg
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
from typing import Any, NamedTuple

import psutil
import xxhash

from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.store.checkpoint.memory import MappedFile, return_freed_memory

INDEX = "index"
SMALLEST_FILE = 1 << 16
"""An array of fewer bytes stays in the index."""
HEAP_BYTES = 48 << 20
"""Once the process's own memory has grown by so much, its arrays move to files."""
MAPPED_BYTES = 32 << 20
MAPPED_SHARE = 1 / 16
"""Once the process has touched more of the files than both, it gives back the pages of the large ones."""
LARGE_FILE = 2 << 20
"""Files below this size keep their pages, since every batch needs them whole."""
KEPT_SHARE = 1 / 8
KEPT_BYTES = 512 << 20
"""The counts grow with the history too. So the smallest files also keep their pages, up to both limits."""
WATCH_SECONDS = 0.04
_SYNC_THREADS = 16
_CHECKSUM_BYTES = 8
_log = logging.getLogger(__name__)


class _CheckpointIndex(NamedTuple):
    """The index. Its file has a line of JSON with the first two fields, then the pickle, then a checksum."""

    label: Any
    file_checksums: dict[str, str]
    pickled_state: bytes


def _array_in_file(*_: Any) -> GrowingArray:
    """Stand for a mapped array in the pickle. `Checkpoint.load` calls its own method in this one's place."""
    raise NotImplementedError("Only a checkpoint can read it.")


class Checkpoint:
    """The files of one dataset's state. Without a folder it saves nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder or Path(os.devnull)
        self._is_usable = folder is not None
        self._files: dict[str, MappedFile] = {}
        self._process = psutil.Process()
        self._heap_baseline = self._heap_bytes()
        self._mapped_baseline = self._mapped_bytes()

    # Loading.

    @cached_property
    def _index(self) -> _CheckpointIndex | None:
        """The index, or None if it is missing or damaged."""
        try:
            content = (self._folder / INDEX).read_bytes()
        except OSError:
            return None
        body = content[:-_CHECKSUM_BYTES]
        if xxhash.xxh3_64_digest(body) != content[-_CHECKSUM_BYTES:]:
            return None
        first_line, _, pickled_state = body.partition(b"\n")
        label, file_checksums = json.loads(first_line)
        return _CheckpointIndex(label, file_checksums, pickled_state)

    def label(self) -> Any:
        """Return the label that the state was saved with, or None if no state is saved."""
        return self._index.label if self._index else None

    def load(self) -> dict[str, Any] | None:
        """Return the saved state, unless some of it is gone or damaged.

        This deletes the index, since the files change from now on. `save` writes a new one.
        """
        map_array = self._map_array

        class IndexUnpickler(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                return map_array if name == _array_in_file.__name__ else super().find_class(module, name)

        index = self._index
        assert index is not None
        del self._index
        self._files = {name: MappedFile(self._folder / name) for name in index.file_checksums}
        try:
            if self._file_checksums() != index.file_checksums:
                _log.warning("The cache in %s was damaged, so it is made again from the store.", self._folder)
                return None
            state: dict[str, Any] = IndexUnpickler(io.BytesIO(index.pickled_state)).load()
            (self._folder / INDEX).unlink()
            self._sync_folder()
        except OSError:
            return None
        return state

    def _file_checksums(self) -> dict[str, str]:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return dict(zip(self._files, pool.map(MappedFile.checksum, self._files.values()), strict=True))

    def _map_array(self, name: str, dtype: str, length: int, *item_shape: int) -> GrowingArray:
        array = GrowingArray(dtype, *item_shape)
        array.attach(self._files[name], length)
        return array

    # Saving and clearing.

    def save(self, state: dict[str, Any], label: Any) -> None:
        """Write the state to the disk. The index appears last, once every file is complete."""
        if not self._is_usable:
            return
        with self.tolerating_disk_errors(), ThreadPoolExecutor(_SYNC_THREADS) as pool:
            pickled_state = self._write_arrays(state)
            syncs = pool.map(MappedFile.sync, self._files.values())  # The disk takes them together.
            body = json.dumps([label, self._file_checksums()]).encode() + b"\n" + pickled_state
            unfinished = self._folder / f"{INDEX}.part"
            unfinished.write_bytes(body + xxhash.xxh3_64_digest(body))
            MappedFile(unfinished).sync()
            list(syncs)  # This waits for them, and raises their errors.
            unfinished.rename(self._folder / INDEX)
        for file in self._files.values():
            file.release()

    def _write_arrays(self, state: dict[str, Any]) -> bytes:
        """Move the long arrays that are still in memory to files, and return a pickle of the rest."""
        files: dict[str, MappedFile] = {}

        def reduce_array(array: GrowingArray) -> tuple[Any, ...]:
            items = array.view
            if array.backing is None:
                if items.nbytes < SMALLEST_FILE:
                    return GrowingArray.of, (items,)
                path = self._folder / secrets.token_hex(8)
                items.tofile(path)
                array.attach(MappedFile(path), len(items))
            assert isinstance(array.backing, MappedFile)
            name = array.backing.path.name
            files[name] = array.backing
            return _array_in_file, (name, items.dtype.name, *items.shape)

        pickled = io.BytesIO()
        pickler = pickle.Pickler(pickled, pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = copyreg.dispatch_table | {GrowingArray: reduce_array}
        pickler.dump(state)
        self._files = files
        self._delete_unused_files()
        return pickled.getvalue()

    def clear(self) -> None:
        """Delete every file. An array that is mapped from one goes on in memory when it next grows."""
        (self._folder / INDEX).unlink(missing_ok=True)
        self._sync_folder()
        self._files = {}
        self._delete_unused_files()

    @contextmanager
    def tolerating_disk_errors(self) -> Iterator[None]:
        """Give the checkpoint up with a warning, if the disk fails within the block."""
        try:
            yield
        except OSError as error:
            cause = error.strerror or "the disk is full"
            _log.warning("Cannot keep the cache in %s (%s). The run goes on without it.", self._folder, cause)
            self._is_usable = False
            with suppress(OSError):
                self.clear()

    def _delete_unused_files(self) -> None:
        for path in self._folder.iterdir():
            if path.name not in self._files:
                path.unlink()

    def _sync_folder(self) -> None:
        descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    # Keeping the process small. Only Linux tells a process's own memory from the pages of its files.

    def _heap_bytes(self) -> int:
        memory = self._process.memory_info()
        return int(memory.rss - getattr(memory, "shared", 0))

    def _mapped_bytes(self) -> int:
        memory = self._process.memory_info()
        return int(getattr(memory, "shared", 0) or memory.rss)

    def spill(self, get_state: Callable[[], dict[str, Any]]) -> None:
        """Move new arrays to files if they have piled up in the process, and then `release_pages`."""
        if self._is_usable and self._heap_bytes() > self._heap_baseline + HEAP_BYTES:
            with self.tolerating_disk_errors():
                self._write_arrays(get_state())
            return_freed_memory()
            self._heap_baseline = self._heap_bytes()
        self.release_pages()

    def release_pages(self) -> None:
        """Give back the pages of the large files, if many have been touched. Any thread may call this."""
        touched_bytes = self._mapped_bytes() - self._mapped_baseline
        if touched_bytes <= MAPPED_BYTES:
            return
        files = sorted(self._files.copy().values(), key=lambda file: file.size)
        all_bytes = sum(file.size for file in files)
        if touched_bytes <= MAPPED_SHARE * all_bytes:
            return
        bytes_to_keep = min(KEPT_SHARE * all_bytes, KEPT_BYTES)
        for file in files:
            bytes_to_keep -= file.size
            if bytes_to_keep < 0 and file.size >= LARGE_FILE:
                file.release()
        self._mapped_baseline = self._mapped_bytes()

    @contextmanager
    def watching_memory(self) -> Iterator[None]:
        """Run a thread that gives back touched pages and freed memory, also in the middle of a long stage."""
        done = threading.Event()

        def watch() -> None:
            lowest_heap = self._heap_bytes()
            while not done.wait(WATCH_SECONDS):
                self.release_pages()
                heap = self._heap_bytes()
                lowest_heap = min(lowest_heap, heap)
                if heap > lowest_heap + HEAP_BYTES // 2:
                    return_freed_memory()
                    lowest_heap = self._heap_bytes()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


@contextmanager
def temporary_checkpoint() -> Iterator[Checkpoint]:
    """Give a checkpoint that lasts for the block. It serves only to keep a large state out of memory."""
    with ExitStack() as stack:
        try:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="ihc-")))
        except OSError:
            folder = None
        yield Checkpoint(folder)
