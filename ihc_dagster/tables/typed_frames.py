"""pandas, polars and Arrow tables, in and out with their types."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from ihc_dagster.errors import InputError
from ihc_dagster.tables.frames import as_arrow, from_frame, python_values
from ihc_dagster.tables.input_table import CHUNK_ROWS, InputTable, TypedColumns, check_column
from ihc_dagster.tables.kinds import CellKind, column_kinds, typed_text
from ihc_dagster.tables.values import column_text, is_text

_PANDAS_DTYPE_KEY = b"pandas_dtype"


def format_of(frame: Any) -> str:
    """Return `pandas`, `polars` or, for anything else, `arrow`. This does not import polars."""
    if isinstance(frame, pd.DataFrame):
        return "pandas"
    library = type(frame).__module__.partition(".")[0]
    return "polars" if library == "polars" else "arrow"


def from_typed_frame(frame: Any, name: str) -> InputTable:
    """Convert a pandas, polars or Arrow table to the texts that `from_frame` gives, and keep its types."""
    if isinstance(frame, pd.DataFrame):
        return _from_pandas(frame, name)
    if format_of(frame) == "polars" and hasattr(frame, "collect"):  # A lazy frame.
        frame = frame.collect()
    if not hasattr(frame, "__arrow_c_stream__"):
        raise InputError(f"{name}: expected a pandas, polars or Arrow table, not {type(frame).__name__}.")
    table = frame.to_arrow() if format_of(frame) == "polars" else pa.table(frame)

    def locate(first_row: int, column: str, row: int) -> str:
        return f"{name}, row {first_row + row} (counting from 0), column {column!r}"

    chunks = []
    first_row = 0
    for batch in table.to_batches(CHUNK_ROWS):
        columns = list(map(column_text, batch.columns))
        for column_name, cells in zip(table.column_names, columns, strict=True):
            check_column(cells, partial(locate, first_row, column_name))
        chunks.append(TypedColumns(columns, map(column_kinds, batch.columns)))
        first_row += len(batch)
    schema = pa.schema((field.name, _general_type(field.type)) for field in table.schema)
    return InputTable(name, table.column_names, lambda: chunks, schema=schema)


def _general_type(arrow_type: pa.DataType) -> pa.DataType:
    """Widen a type so that later rows fit too. They may bring more categories, in no known order."""
    if pa.types.is_dictionary(arrow_type):
        return pa.dictionary(pa.int32(), _general_type(arrow_type.value_type))
    return pa.string() if is_text(arrow_type) else arrow_type


def _from_pandas(frame: pd.DataFrame, name: str) -> InputTable:
    table = from_frame(frame)
    fields = []
    kinds_by_column = []
    for position, column in enumerate(table.header):
        series = frame.iloc[:, position]
        arrow_column = as_arrow(series)
        if arrow_column is None:  # The null type says that the column has no one type.
            fields.append(pa.field(column, pa.null()))
            kinds_by_column.append(_object_kinds(series))
        else:
            metadata = {_PANDAS_DTYPE_KEY: str(series.dtype)}
            fields.append(pa.field(column, _general_type(arrow_column.type), metadata=metadata))
            kinds_by_column.append(column_kinds(arrow_column))
    chunks = []
    for start, cells in zip(range(0, len(frame), CHUNK_ROWS), table.read(), strict=True):
        chunks.append(TypedColumns(cells, (kinds[start : start + CHUNK_ROWS] for kinds in kinds_by_column)))
    return InputTable(name, table.header, lambda: chunks, schema=pa.schema(fields))


def _object_kinds(series: "pd.Series[Any]") -> pa.Array:
    """Return the kinds of a column of Python objects, each of which has a type of its own."""
    pairs = zip(python_values(series), series.isna().to_numpy(), strict=True)
    kinds = (
        CellKind.NULL if is_null else getattr(typed_text(value), "kind", CellKind.TEXT)
        for value, is_null in pairs
    )
    return pa.array(map(int, kinds), pa.int8())


def as_format(table: pa.Table, format_name: str, stated_schemas: Sequence[pa.Schema] = ()) -> Any:
    """Convert an Arrow table to the format `pandas`, `polars` or `arrow`.

    Args:
        stated_schemas: The schemas that the deliveries stated, which may name pandas' own types.
    """
    if format_name == "arrow":
        return table
    if format_name == "polars":
        try:
            import polars
        except ImportError:
            raise InputError("A polars frame needs polars. Install it: pip install polars") from None
        return polars.from_arrow(table)
    if format_name != "pandas":
        raise InputError(f"format: choose pandas, polars or arrow, not {format_name!r}.")
    columns = []
    for position, cells in enumerate(table.columns):
        stated_fields = [schema.field(position) for schema in stated_schemas]
        columns.append(_to_series(cells, stated_fields))
    return pd.DataFrame(dict(zip(table.column_names, columns, strict=True)))


def _to_series(cells: pa.ChunkedArray, stated_fields: list[pa.Field]) -> Any:
    """Convert a column to pandas, in the dtype that it came in if a field records one that still fits."""
    needs_nullable_dtype = pa.types.is_integer(cells.type) or pa.types.is_boolean(cells.type)
    if needs_nullable_dtype and cells.null_count:  # As floats, large numbers would lose digits.
        name = str(cells.type).replace("bool", "boolean").replace("uint", "UInt").replace("int", "Int")
        return pa.table([cells], [""]).to_pandas(types_mapper=lambda _: pd.api.types.pandas_dtype(name))[""]
    series = cells.to_pandas()
    for field in stated_fields:
        if field.type == cells.type and _PANDAS_DTYPE_KEY in (field.metadata or ()):
            with suppress(TypeError, ValueError):
                return series.astype(field.metadata[_PANDAS_DTYPE_KEY].decode())
    return series
