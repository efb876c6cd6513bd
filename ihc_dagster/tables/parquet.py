"""Parquet files, and folders of Parquet parts, read in batches of bounded size."""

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
    """Open one Parquet file. Only its footer is read here."""
    with _as_input_errors(path), path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        file_schema = file.schema_arrow
        kept = [
            position for position, name in enumerate(file_schema.names) if not _UNNAMED_INDEX.fullmatch(name)
        ]
        limits.check_columns(str(path), len(kept))
        schema = pa.schema([file_schema.field(position) for position in kept], file_schema.metadata)
        batch_rows = _batch_rows(path, file.metadata)
        # Text stays dictionary-encoded until its size is known: one long value can stand in a million rows.
        encoded_names = [field.name for field in file_schema if _is_variable_length(field.type)]

    def read() -> Iterator[Columns]:
        first_row = 1
        unpacked_bytes = 0
        with _as_input_errors(path), path.open("rb") as stream:
            file = pq.ParquetFile(
                stream, read_dictionary=encoded_names, buffer_size=limits.MIB, pre_buffer=False
            )
            if not file.num_row_groups:
                return
            for full_batch in file.iter_batches(batch_rows):
                batch = full_batch.select(kept)
                batch_bytes = sum(map(_decoded_bytes, batch.columns))
                unpacked_bytes += batch_bytes
                limits.check_expansion(
                    str(path), path.stat().st_size, unpacked_bytes, limits.MAX_PARQUET_RATIO
                )
                yield from _text_chunks(path, batch, batch_bytes, first_row)
                first_row += len(batch)

    return InputTable(str(path), schema.names, read, schema=schema)


def open_parts(path: Path, parts: Sequence[Path]) -> InputTable:
    """Open the parts as one table. A folder named like `year=2024` gives a column of text, as in Hive."""
    tables = [_with_partition_columns(open_parquet(part), part.parent, path) for part in parts]
    first = tables[0]
    orders = [match_columns(first.header, table.header, table.name) for table in tables]

    def read() -> Iterator[Columns]:
        for table, order in zip(tables, orders, strict=True):
            for chunk in table.read():
                assert isinstance(chunk, TypedColumns)
                yield TypedColumns(
                    [chunk[position] for position in order], [chunk.kinds[position] for position in order]
                )

    return InputTable(str(path), first.header, read, schema=first.schema)


def _with_partition_columns(table: InputTable, folder: Path, root: Path) -> InputTable:
    """Add a column for each `key=value` folder between a part and `root`, the path that the user gave."""
    values: dict[str, str | None] = {}
    for name in folder.parts:
        if "=" in name and name not in root.parts:
            key, value = map(unquote, name.split("=", 1))
            if key not in table.header:
                values[key] = None if value == _HIVE_NULL else value

    def read() -> Iterator[Columns]:
        for chunk in table.read():
            assert isinstance(chunk, TypedColumns)
            added = [pa.repeat(pa.scalar(value, pa.string()), len(chunk[0])) for value in values.values()]
            yield TypedColumns(chunk + added, chunk.kinds + list(map(column_kinds, added)))

    assert table.schema is not None
    added_fields = [pa.field(key, pa.string()) for key in values]
    schema = pa.schema([*table.schema, *added_fields], table.schema.metadata)
    return InputTable(table.name, schema.names, read, schema=schema)


def _batch_rows(path: Path, metadata: pq.FileMetaData) -> int:
    """Return how many rows to read at once. Refuse a file whose footer shows it to be past the limits."""
    unpacked_bytes = 0
    row_bytes = 1  # The mean size of a row, in the row group where that is largest.
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        rows = max(group.num_rows, 1)
        for column in map(group.column, range(group.num_columns)):
            unpacked_bytes += max(column.total_uncompressed_size, column.num_values)
            # Twice the limit, since a page also holds its smallest and largest value.
            if column.total_uncompressed_size // rows > 2 * limits.MAX_CELL_BYTES:
                raise limits.cell_too_long(f"{path}, column {column.path_in_schema!r}")
        row_bytes = max(row_bytes, group.total_byte_size // rows)
    limits.check_expansion(str(path), path.stat().st_size, unpacked_bytes, limits.MAX_PARQUET_RATIO)
    return int(
        max(1, min(CHUNK_ROWS, CHUNK_BYTES // row_bytes, _BATCH_CELLS // max(metadata.num_columns, 1)))
    )


def _is_variable_length(arrow_type: pa.DataType) -> bool:
    return is_text(arrow_type) or arrow_type in (pa.binary(), pa.large_binary())


def _decoded_bytes(column: pa.Array) -> int:
    """Return the size that a column will have once it is decoded, without decoding it."""
    arrow_type = column.type
    if pa.types.is_dictionary(arrow_type) and _is_variable_length(arrow_type.value_type):
        return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)
    return int(column.nbytes)


def _text_chunks(path: Path, batch: pa.RecordBatch, batch_bytes: int, first_row: int) -> Iterator[Columns]:
    """Convert a batch to text, in chunks of about `CHUNK_BYTES`."""
    chunk_rows = max(1, len(batch) * CHUNK_BYTES // max(batch_bytes, 1))
    for start in range(0, len(batch), chunk_rows):
        chunk = batch.slice(start, chunk_rows)
        cells = [
            _column_cells(path, chunk, position, first_row + start) for position in range(chunk.num_columns)
        ]
        yield TypedColumns(cells, map(column_kinds, chunk.columns))


def _column_cells(path: Path, batch: pa.RecordBatch, position: int, first_row: int) -> pa.Array:
    values = batch.column(position)
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    column = column_text(values)
    column.validate(full=True)  # A damaged file may hold text that is not UTF-8.
    check_column(
        column, lambda row: f"{path}, row {first_row + row}, column {batch.schema.names[position]!r}"
    )
    return column


@contextmanager
def _as_input_errors(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file makes Arrow raise into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, OverflowError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read as Parquet ({str(error).strip()}). Export or copy it again."
        ) from None
