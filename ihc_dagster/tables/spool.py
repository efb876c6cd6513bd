"""Chunks set aside on disk, in a file that has no name and so cannot outlive its process."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from ihc_dagster.tables.input_table import Columns, TypedColumns

StoreChunks = Callable[[Iterable[Columns]], Callable[[], Iterator[Columns]]]
"""A function that stores chunks, and returns a function that reads them again, for `InputTable.read`."""


def serialize_table(table: pa.Table) -> bytes:
    """Serialize a table as a compressed Arrow stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write(table)
    return bytes(sink.getvalue())


def deserialize_table(data: bytes) -> pa.Table:
    """Read back the bytes that `serialize_table` made."""
    return pa.ipc.open_stream(data).read_all()


@contextmanager
def spool() -> Iterator[StoreChunks]:
    """Open a temporary file, and give a function that stores chunks in it. They last as long as the block."""
    with tempfile.TemporaryFile() as file:

        def store(chunks: Iterable[Columns]) -> Callable[[], Iterator[Columns]]:
            entries = []
            for chunk in chunks:
                # The kinds, if there are any, are stored as further columns.
                arrays = chunk + chunk.kinds if isinstance(chunk, TypedColumns) else chunk
                offset = file.tell()
                size = file.write(serialize_table(pa.table(arrays, [""] * len(arrays))))
                entries.append((offset, size, len(chunk)))
            file.flush()

            def read() -> Iterator[Columns]:
                for offset, size, width in entries:
                    table = deserialize_table(os.pread(file.fileno(), size, offset))
                    arrays = [column.combine_chunks() for column in table.columns]
                    cells = arrays[:width]
                    kinds = arrays[width:]
                    yield TypedColumns(cells, kinds) if kinds else cells

            return read

        yield store
