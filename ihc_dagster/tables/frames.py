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
    """Take the frame's cells as they are now. Its index is ignored, and it is left untouched."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame, not a {type(frame).__name__}.")
    limits.check_columns(_NAME, frame.shape[1])
    header = [_label_text(label) for label in frame.columns]
    names = unique_names(header)
    chunks: list[Columns] = [
        [_cells(frame.iloc[start : start + CHUNK_ROWS, at], name, start) for at, name in enumerate(names)]
        for start in range(0, len(frame), CHUNK_ROWS)
    ]
    return InputTable(_NAME, header, lambda: chunks)


def _label_text(label: object) -> str:
    import pandas as pd

    if isinstance(label, tuple):
        return " ".join(filter(None, map(_label_text, label)))
    return "" if label is pd.NA else to_text(label)


def _cells(series: pd.Series[Any], name: str, start: int) -> pa.Array:
    def locate(position: int) -> str:
        return f"{_NAME}, row {start + position} (counting from 0), column {name!r}"

    typed = as_arrow(series)
    if typed is None:
        pairs = zip(objects(series), series.isna().to_numpy(), strict=True)
        return pack_cells([None if missing else to_text(value) for value, missing in pairs], locate)
    column = column_text(typed)
    check_column(column, locate)
    return column


def objects(series: pd.Series[Any]) -> Iterable[object]:
    import pandas as pd

    if not isinstance(series.dtype, pd.CategoricalDtype):
        return list(series.array)
    # Left to pandas, one missing value would turn the interval (0, 5] into (0.0, 5.0].
    categories = [*series.cat.categories, None]
    return (categories[code] for code in series.cat.codes)


def as_arrow(series: pd.Series[Any]) -> pa.Array | None:
    """The column in Arrow, or None where Arrow would fail or blur its values (True beside 1, periods)."""
    import pandas as pd

    kind = series.dtype
    values = kind.categories if isinstance(kind, pd.CategoricalDtype) else series
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype | pd.SparseDtype):
        return None
    if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
        return None
    try:
        column = pa.array(series, from_pandas=True)
    except (pa.ArrowException, UnicodeEncodeError):
        return None
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
