"""Chunks set aside on disk, in a file that has no name and so cannot outlive its process."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from ihc_dagster.tables.input_table import Columns, TypedColumns

Keep = Callable[[Iterable[Columns]], Callable[[], Iterator[Columns]]]


def packed(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write(table)
    return bytes(sink.getvalue())


def unpacked(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()


@contextmanager
def spool() -> Iterator[Keep]:
    """Gives a function that stores chunks, and returns one that reads them again, as a `Source` needs."""
    with tempfile.TemporaryFile() as file:

        def keep(chunks: Iterable[Columns]) -> Callable[[], Iterator[Columns]]:
            places = []
            for chunk in chunks:
                arrays = [*chunk, *(chunk.kinds if isinstance(chunk, TypedColumns) else ())]
                start = file.tell()
                places.append((file.write(packed(pa.table(arrays, [""] * len(arrays)))), start, len(chunk)))
            file.flush()

            def read() -> Iterator[Columns]:
                for size, start, width in places:
                    table = unpacked(os.pread(file.fileno(), size, start))
                    arrays = [column.combine_chunks() for column in table.columns]
                    yield TypedColumns(arrays[:width], arrays[width:]) if arrays[width:] else arrays

            return read

        yield keep
