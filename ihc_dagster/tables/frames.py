"""A pandas DataFrame as a table of text."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.columns import unique_names
from ihc_dagster.tables.input_table import CHUNK_ROWS, Columns, InputTable, check_column, pack_cells
from ihc_dagster.tables.values import column_text, to_text

if TYPE_CHECKING:
    import pandas as pd

_NAME = "the DataFrame"


def from_frame(frame: pd.DataFrame) -> InputTable:
    """Convert the frame's cells to text at once. Its index is ignored, and it is left untouched."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame, not a {type(frame).__name__}.")
    limits.check_columns(_NAME, frame.shape[1])
    header = [_label_text(label) for label in frame.columns]
    names = unique_names(header)
    chunks: list[Columns] = []
    for start in range(0, len(frame), CHUNK_ROWS):
        rows = slice(start, start + CHUNK_ROWS)
        chunks.append(
            [_column_cells(frame.iloc[rows, position], name, start) for position, name in enumerate(names)]
        )
    return InputTable(_NAME, header, lambda: chunks)


def _label_text(label: object) -> str:
    """Return a column's label as text. The levels of a MultiIndex are joined by spaces."""
    import pandas as pd

    if isinstance(label, tuple):
        return " ".join(filter(None, map(_label_text, label)))
    return "" if label is pd.NA else to_text(label)


def _column_cells(series: pd.Series[Any], name: str, start: int) -> pa.Array:
    """Convert a part of a column to checked text. Its first row has the position `start`."""

    def locate(position: int) -> str:
        return f"{_NAME}, row {start + position} (counting from 0), column {name!r}"

    arrow_column = as_arrow(series)
    if arrow_column is None:
        pairs = zip(python_values(series), series.isna().to_numpy(), strict=True)
        return pack_cells([None if missing else to_text(value) for value, missing in pairs], locate)
    column = column_text(arrow_column)
    check_column(column, locate)
    return column


def python_values(series: pd.Series[Any]) -> Iterable[object]:
    """Return the column's values as Python objects, for a column that `as_arrow` cannot convert."""
    import pandas as pd

    if not isinstance(series.dtype, pd.CategoricalDtype):
        return list(series.array)
    # Left to pandas, one missing value would turn the interval (0, 5] into (0.0, 5.0].
    categories = [*series.cat.categories, None]
    return (categories[code] for code in series.cat.codes)


def as_arrow(series: pd.Series[Any]) -> pa.Array | None:
    """Convert a column to Arrow. Return None if Arrow would fail, or blur values such as True beside 1."""
    import pandas as pd

    dtype = series.dtype
    values = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else series
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype | pd.SparseDtype):
        return None
    if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
        return None
    try:
        column = pa.array(series, from_pandas=True)
    except (pa.ArrowException, UnicodeEncodeError):
        return None
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
