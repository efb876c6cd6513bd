"""Parquet files, streamed."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.columns import match_columns
from ihc_dagster.tables.input_table import (
    CHUNK_BYTES,
    CHUNK_ROWS,
    Columns,
    InputTable,
    TypedColumns,
    check_column,
)
from ihc_dagster.tables.kinds import column_kinds
from ihc_dagster.tables.values import column_text, is_text

# pandas saves the row labels of a filtered frame under this name; they are not the user's data.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_BATCH_CELLS = 1_000_000


def open_parquet(path: Path) -> InputTable:
    with _explained(path), path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        names = file.schema_arrow.names
        kept = [at for at, name in enumerate(names) if not _UNNAMED_INDEX.fullmatch(name)]
        limits.check_columns(str(path), len(kept))
        schema = pa.schema([file.schema_arrow.field(at) for at in kept], file.schema_arrow.metadata)
        batch_rows = _batch_rows(path, file.metadata)
        # Text stays coded until its size is known: one long value can stand in a million rows.
        coded = [f.name for f in file.schema_arrow if _has_any_length(f.type)]

    def read() -> Iterator[Columns]:
        row, unpacked = 1, 0
        with _explained(path), path.open("rb") as stream:
            file = pq.ParquetFile(stream, read_dictionary=coded, buffer_size=limits.MIB, pre_buffer=False)
            for whole in file.iter_batches(batch_rows) if file.num_row_groups else ():
                batch = whole.select(kept)
                size = sum(map(_decoded_bytes, batch.columns))
                unpacked += size
                limits.check_expansion(str(path), path.stat().st_size, unpacked, limits.MAX_PARQUET_RATIO)
                step = max(1, len(batch) * CHUNK_BYTES // max(size, 1))
                for start in range(0, len(batch), step):
                    part = batch.slice(start, step)
                    cells = [_cells(path, part, at, row + start) for at in range(len(kept))]
                    yield TypedColumns(cells, map(column_kinds, part.columns))
                row += len(batch)

    return InputTable(str(path), schema.names, read, schema=schema)


def open_parts(path: Path, parts: Sequence[Path]) -> InputTable:
    """The parts as one table. A folder named like `year=2024` gives a column of text, as in Hive."""
    sources = [_with_folders(open_parquet(part), part.parent, path) for part in parts]
    first = sources[0]
    orders = [match_columns(first.header, source.header, source.name) for source in sources]

    def read() -> Iterator[Columns]:
        for source, order in zip(sources, orders, strict=True):
            for chunk in source.read():
                assert isinstance(chunk, TypedColumns)
                yield TypedColumns([chunk[at] for at in order], [chunk.kinds[at] for at in order])

    return InputTable(str(path), first.header, read, schema=first.schema)


def _with_folders(source: InputTable, folder: Path, named: Path) -> InputTable:
    below = [name for name in folder.parts if "=" in name and name not in named.parts]
    pairs = (map(unquote, name.split("=", 1)) for name in below)
    values = {key: None if value == _HIVE_NULL else value for key, value in pairs if key not in source.header}

    def read() -> Iterator[Columns]:
        for chunk in source.read():
            assert isinstance(chunk, TypedColumns)
            added = [pa.repeat(pa.scalar(value, pa.string()), len(chunk[0])) for value in values.values()]
            yield TypedColumns(chunk + added, chunk.kinds + list(map(column_kinds, added)))

    assert source.schema is not None
    schema = pa.schema([*source.schema, *((key, pa.string()) for key in values)], source.schema.metadata)
    return InputTable(source.name, schema.names, read, schema=schema)


def _batch_rows(path: Path, metadata: pq.FileMetaData) -> int:
    """How many rows to read at once. Refuses what the footer alone shows to be past the limits."""
    unpacked, widest = 0, 1
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        rows = max(group.num_rows, 1)
        for column in map(group.column, range(group.num_columns)):
            unpacked += max(column.total_uncompressed_size, column.num_values)
            # Twice the limit, since a page also holds its smallest and largest value.
            if column.total_uncompressed_size // rows > 2 * limits.MAX_CELL_BYTES:
                raise limits.cell_too_long(f"{path}, column {column.path_in_schema!r}")
        widest = max(widest, group.total_byte_size // rows)
    limits.check_expansion(str(path), path.stat().st_size, unpacked, limits.MAX_PARQUET_RATIO)
    return int(max(1, min(CHUNK_ROWS, CHUNK_BYTES // widest, _BATCH_CELLS // max(metadata.num_columns, 1))))


def _has_any_length(kind: pa.DataType) -> bool:
    return is_text(kind) or kind in (pa.binary(), pa.large_binary())


def _decoded_bytes(column: pa.Array) -> int:
    kind = column.type
    if pa.types.is_dictionary(kind) and _has_any_length(kind.value_type):
        return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)
    return int(column.nbytes)


def _cells(path: Path, batch: pa.RecordBatch, at: int, first_row: int) -> pa.Array:
    values = batch.column(at)
    column = column_text(values.dictionary_decode() if pa.types.is_dictionary(values.type) else values)
    column.validate(full=True)
    check_column(column, lambda row: f"{path}, row {first_row + row}, column {batch.schema.names[at]!r}")
    return column


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, OverflowError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read as Parquet ({str(error).strip()}). Export or copy it again."
        ) from None
