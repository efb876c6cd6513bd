"""pandas, polars and Arrow tables, in and out with their types."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa

from ihc_dagster.errors import InputError
from ihc_dagster.tables.frames import as_arrow, from_frame, objects
from ihc_dagster.tables.input_table import CHUNK_ROWS, InputTable, TypedColumns, check_column
from ihc_dagster.tables.kinds import Kind, column_kinds, typed_text
from ihc_dagster.tables.values import column_text, is_text

_DTYPE = b"pandas_dtype"


def format_of(frame: Any) -> str:
    library = type(frame).__module__.partition(".")[0]
    return "pandas" if isinstance(frame, pd.DataFrame) else "polars" if library == "polars" else "arrow"


def typed_source(frame: Any, name: str) -> InputTable:
    """Its cells are the same texts that `from_frame` gives."""
    if isinstance(frame, pd.DataFrame):
        return _of_pandas(frame, name)
    if format_of(frame) == "polars" and hasattr(frame, "collect"):
        frame = frame.collect()
    if not hasattr(frame, "__arrow_c_stream__"):
        raise InputError(f"{name}: expected a pandas, polars or Arrow table, not {type(frame).__name__}.")
    table, chunks, start = frame.to_arrow() if format_of(frame) == "polars" else pa.table(frame), [], 0
    for batch in table.to_batches(CHUNK_ROWS):
        cells = list(map(column_text, batch.columns))
        for column, own in zip(table.column_names, cells, strict=True):
            check_column(own, lambda at: f"{name}, row {start + at} (counting from 0), column {column!r}")  # noqa: B023
        chunks.append(TypedColumns(cells, map(column_kinds, batch.columns)))
        start += len(batch)
    schema = pa.schema((field.name, _widest(field.type)) for field in table.schema)
    return InputTable(name, table.column_names, lambda: chunks, schema=schema)


def _widest(kind: pa.DataType) -> pa.DataType:
    """Later rows may bring more categories, whose order nothing tells."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(pa.int32(), _widest(kind.value_type))
    return pa.string() if is_text(kind) else kind


def _of_pandas(frame: pd.DataFrame, name: str) -> InputTable:
    source, fields, kinds = from_frame(frame), [], []
    for at, column in enumerate(source.header):
        series = frame.iloc[:, at]
        if (typed := as_arrow(series)) is not None:
            fields.append(pa.field(column, _widest(typed.type), metadata={_DTYPE: str(series.dtype)}))
            kinds.append(column_kinds(typed))
        else:  # Python's objects, each with a type of its own.
            pairs = zip(objects(series), series.isna().to_numpy(), strict=True)
            own = (
                Kind.NULL if null else getattr(typed_text(value), "kind", Kind.TEXT) for value, null in pairs
            )
            fields.append(pa.field(column, pa.null()))
            kinds.append(pa.array(map(int, own), pa.int8()))
    chunks = [
        TypedColumns(cells, (each[start : start + CHUNK_ROWS] for each in kinds))
        for start, cells in zip(range(0, len(frame), CHUNK_ROWS), source.read(), strict=True)
    ]
    return InputTable(name, source.header, lambda: chunks, schema=pa.schema(fields))


def as_format(table: pa.Table, form: str, stated: Sequence[pa.Schema] = ()) -> Any:
    """`stated` are the schemas of the sources, which may name pandas' own types."""
    if form == "arrow":
        return table
    if form == "polars":
        try:
            import polars
        except ImportError:
            raise InputError("A polars frame needs polars. Install it: pip install polars") from None
        return polars.from_arrow(table)
    if form != "pandas":
        raise InputError(f"format: choose pandas, polars or arrow, not {form!r}.")
    columns = [_series(cells, [each.field(at) for each in stated]) for at, cells in enumerate(table.columns)]
    return pd.DataFrame(dict(zip(table.column_names, columns, strict=True)))


def _series(cells: pa.ChunkedArray, fields: list[pa.Field]) -> Any:
    nullable = pa.types.is_integer(cells.type) or pa.types.is_boolean(cells.type)
    if nullable and cells.null_count:  # As floats, large numbers would lose digits.
        name = str(cells.type).replace("bool", "boolean").replace("uint", "UInt").replace("int", "Int")
        return pa.table([cells], [""]).to_pandas(types_mapper=lambda _: pd.api.types.pandas_dtype(name))[""]
    series = cells.to_pandas()
    for field in (field for field in fields if field.type == cells.type and _DTYPE in (field.metadata or ())):
        with suppress(TypeError, ValueError):
            return series.astype(field.metadata[_DTYPE].decode())
    return series
