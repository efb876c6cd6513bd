"""Gives a `Cleaner`'s rows back as DataFrames, with the index and the types that they came with.

The engine keeps only text. So for each batch, a `BatchFrame` keeps what the text cannot give back.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ihc_dagster.changes.order import NONE
from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.state import ABSENT, State


class BatchFrame(NamedTuple):
    """What is kept of one batch's DataFrame. It is pickled as a plain tuple.

    Attributes:
        start: The version number of its first row.
        labels: Its index.
        columns: A pair for each of the dataset's columns that it has. For a column of text, the pair is the
            positions of the missing cells and those cells, such as None or NaN. For any other column, it is
            None and the whole array.
    """

    start: int
    labels: Any
    columns: dict[int, tuple[Any, Any]]


def _is_text(series: "pd.Series[Any]") -> bool:
    if isinstance(series.dtype, pd.StringDtype):
        return True
    return series.dtype == object and pd.api.types.infer_dtype(series) == "string"


def keep(state: State, frame: pd.DataFrame, columns: Sequence[int]) -> BatchFrame:
    """Keep what is needed of the batch that has just arrived. `columns` are the numbers of its columns."""
    arrays: dict[int, tuple[Any, Any]] = {}
    for position, column in enumerate(columns):
        series = frame.iloc[:, position]
        if _is_text(series):
            missing = np.flatnonzero(state.raw.cells[state.batch_start :, column] == MISSING)
            arrays[column] = missing, series.array.take(missing)
        else:
            arrays[column] = None, series.array.copy()
    return BatchFrame(state.batch_start, frame.index, arrays)


def _series(state: State, batch: BatchFrame, column: int, rows: Ints) -> Any:
    """Return one column of some of a batch's rows, as it came in."""
    missing_positions, array = batch.columns[column]
    if missing_positions is None:
        values = array.take(rows - batch.start)
        return pd.Series(values, dtype=object if str(values.dtype) == "object" else None)
    codes = state.raw.cells[rows, column]
    texts = state.vocabularies[column].texts.take(codes)
    is_missing = codes == MISSING
    among_missing = np.searchsorted(missing_positions, rows[is_missing] - batch.start)
    texts[is_missing] = np.asarray(array, object)[among_missing]
    return pd.Series(texts, dtype=array.dtype if isinstance(array.dtype, pd.StringDtype) else object)


def _by_batch(batches: Sequence[BatchFrame], rows: Ints) -> list[tuple[BatchFrame, Ints]]:
    """Divide sorted rows among their batches. Without rows, the last batch is returned for its types."""
    if not len(rows):
        return [(batches[-1], rows)]
    parts = np.split(rows, np.searchsorted(rows, [batch.start for batch in batches[1:]]))
    return [(batch, part) for batch, part in zip(batches, parts, strict=True) if len(part)]


def _nullable(frame: pd.DataFrame, columns: Sequence[Any]) -> pd.DataFrame:
    """Make room for absent cells in these columns. As floats, large integers would lose digits."""
    dtypes = {
        name: frame[name][:0].convert_dtypes().dtype
        for name in columns
        if isinstance(frame[name].dtype, np.dtype) and frame[name].dtype.kind in "iub"
    }
    return frame.astype(dtypes) if dtypes else frame


def _restore_categories(whole: pd.DataFrame, parts: Sequence[pd.DataFrame]) -> None:
    """Make a column categorical again where pandas gave that up, because the batches' categories differ."""
    for column in whole:
        dtypes = [part[column].dtype for part in parts if column in part]
        categorical = [dtype for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]
        was_categorical = bool(categorical) and len(categorical) == len(dtypes)
        if was_categorical and not isinstance(whole[column].dtype, pd.CategoricalDtype):
            first, *others = categorical
            categories = first.categories.append([dtype.categories for dtype in others]).unique()
            whole[column] = pd.Categorical(whole[column], categories, bool(first.ordered))


def as_given(state: State, batches: Sequence[BatchFrame], rows: Ints) -> pd.DataFrame:
    """Return these rows as they came in. The frame's columns are the numbers of the dataset's columns."""
    order = np.argsort(rows, kind="stable")
    parts = []
    for batch, batch_rows in _by_batch(batches, rows[order]):
        part = pd.DataFrame({column: _series(state, batch, column, batch_rows) for column in batch.columns})
        parts.append(part.set_axis(batch.labels[batch_rows - batch.start]))

    all_columns = range(len(state.columns))
    in_every_part = set(all_columns).intersection(*parts)
    parts = [_nullable(part, [column for column in part if column not in in_every_part]) for part in parts]
    whole = pd.concat(parts).reindex(columns=all_columns)
    _restore_categories(whole, parts)
    is_sorted = (np.diff(rows) > 0).all()
    return whole if is_sorted else whole.take(np.argsort(order))


def with_kept_columns(
    state: State,
    batches: Sequence[BatchFrame],
    patch: pd.DataFrame,
    columns: Sequence[int],
    bases: Ints,
    needed: Mask,
) -> tuple[pd.DataFrame, list[int]]:
    """Complete a patch's rows with the columns that they keep. Return them, and the numbers of their columns.

    Args:
        columns: The numbers of the patch's own columns.
        bases: For each row, the version that it updates, or `NONE`.
        needed: The rows that enter the table. The others never show, so they may get any values, which keeps
            the columns' types.
    """
    has_base = bases != NONE
    kept_columns = [column for column in range(len(state.columns)) if column not in columns]
    if not kept_columns or not has_base.any():
        return patch, list(columns)
    earlier = as_given(state, batches, bases[has_base]).reset_index(drop=True)[kept_columns]
    positions = np.where(has_base, np.cumsum(has_base) - 1, np.where(needed, NONE, 0))
    if (positions == NONE).any():
        earlier = _nullable(earlier, kept_columns)
    earlier = earlier.reindex(positions).reset_index(drop=True)
    whole = pd.concat([patch.reset_index(drop=True), earlier], axis=1)
    return whole.set_axis(patch.index), [*columns, *kept_columns]


def _typed_values(
    state: State, batches: Sequence[BatchFrame], column: int, texts: Sequence[str]
) -> list[Any]:
    """Return each text as the value that first came in for it, with its type. A new form stays text."""
    is_text = all(batch.columns[column][0] is not None for batch in batches if column in batch.columns)
    if is_text and "" not in texts:
        return list(texts)

    vocabulary = state.vocabularies[column]
    rows = np.flatnonzero(state.marks.view[:, column] & ABSENT == 0)
    rows = rows[state.blanks.texts(rows, column) == ""][::-1]  # Reversed, so that the first row is set last.
    first_row_by_code = np.full(len(vocabulary), -1)
    first_row_by_code[state.raw.cells[rows, column]] = rows

    values = []
    for text in texts:
        code = vocabulary.code(text)
        if code is None or first_row_by_code[code] < 0:
            values.append(text)
            continue
        [(batch, row)] = _by_batch(batches, first_row_by_code[[code]])
        values.append(_series(state, batch, column, row).iat[0])
    return values


def repaired(
    state: State, batches: Sequence[BatchFrame], frame: pd.DataFrame, repairs: pd.DataFrame
) -> pd.DataFrame:
    """Apply repairs to a frame from `as_given`. Their column `row` has positions in that frame."""
    for name, changes in repairs.groupby("column"):
        column = state.columns.index(str(name))
        array = frame.iloc[:, column].array.copy()
        value_numbers, texts = pd.factorize(changes.new)
        new_values = _typed_values(state, batches, column, list(texts))

        dtypes = {str(batch.columns[column][1].dtype) for batch in batches if column in batch.columns}
        brings_text = any(isinstance(value, str) for value in new_values)
        if isinstance(array, pd.Categorical):
            array = array.add_categories(pd.Index(new_values).dropna().unique().difference(array.categories))
        elif len(dtypes) > 1 or (brings_text and not pd.api.types.is_string_dtype(array.dtype)):
            array = array.astype(object)

        array[changes.row.to_numpy()] = [new_values[number] for number in value_numbers]
        frame.isetitem(column, pd.Series(array, frame.index, array.dtype))  # type: ignore[arg-type]
    return _with_flags_as_booleans(batches, frame)


def _with_flags_as_booleans(batches: Sequence[BatchFrame], frame: pd.DataFrame) -> pd.DataFrame:
    """Give booleans to a column that came as booleans in one batch, and as 0 and 1 in another."""
    for column in range(frame.shape[1]):
        kinds = {batch.columns[column][1].dtype.kind for batch in batches if column in batch.columns}
        if "b" not in kinds or not kinds & set("iuf"):
            continue
        values = frame.iloc[:, column]
        if set(values.dropna()) <= {0, 1}:
            frame.isetitem(column, values.astype("boolean" if values.hasnans else "bool").array)
    return frame
