"""What a `Cleaner` keeps of its DataFrames: all that the engine's coded table cannot give back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ihc_dagster.changes.order import NONE
from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.state import ABSENT, State


class Kept(NamedTuple):
    """One batch's rows, from `start` on."""

    start: int
    labels: Any
    """Its index."""
    columns: dict[int, tuple[Any, Any]]
    """By the dataset's column. For text: the places of the missing cells, and those cells. Else None,
    and all."""


def keep(state: State, frame: pd.DataFrame, places: Sequence[int]) -> Kept:
    """For the batch that has just arrived."""
    columns: dict[int, tuple[Any, Any]] = {}
    for at, place in enumerate(places):
        series = frame.iloc[:, at]
        if isinstance(series.dtype, pd.StringDtype) or (
            series.dtype == object and pd.api.types.infer_dtype(series) == "string"
        ):
            missing = np.flatnonzero(state.raw.cells[state.batch_start :, place] == MISSING)
            columns[place] = missing, series.array.take(missing)
        else:
            columns[place] = None, series.array.copy()
    return Kept(state.batch_start, frame.index, columns)


def _series(state: State, batch: Kept, place: int, rows: Ints) -> Any:
    missing, values = batch.columns[place]
    if missing is None:
        own = values.take(rows - batch.start)
        return pd.Series(own, dtype=object if str(own.dtype) == "object" else None)
    codes = state.raw.cells[rows, place]
    texts = state.vocabularies[place].texts.take(codes)
    texts[codes == MISSING] = np.asarray(values, object)[
        np.searchsorted(missing, rows[codes == MISSING] - batch.start)
    ]
    return pd.Series(texts, dtype=values.dtype if isinstance(values.dtype, pd.StringDtype) else object)


def _by_batch(batches: Sequence[Kept], rows: Ints) -> list[tuple[Kept, Ints]]:
    """The sorted rows; without any, the last batch for its types."""
    parts = np.split(rows, np.searchsorted(rows, [batch.start for batch in batches[1:]]))
    return [(batch, own) for batch, own in zip(batches, parts, strict=True) if len(own)] or [
        (batches[-1], rows)
    ]


def _nullable(frame: pd.DataFrame, columns: Sequence[Any]) -> pd.DataFrame:
    """Make room for absent cells in these columns. As floats, large integers would lose digits."""
    exact = [
        name
        for name in columns
        if isinstance(frame[name].dtype, np.dtype) and frame[name].dtype.kind in "iub"
    ]
    return frame.astype({name: frame[name][:0].convert_dtypes().dtype for name in exact}) if exact else frame


def as_given(state: State, batches: Sequence[Kept], rows: Ints) -> pd.DataFrame:
    """These rows as they came in, under the numbers of the dataset's columns."""
    order = np.argsort(rows, kind="stable")
    parts = [
        pd.DataFrame({p: _series(state, batch, p, own) for p in batch.columns}).set_axis(
            batch.labels[own - batch.start]
        )
        for batch, own in _by_batch(batches, rows[order])
    ]
    everywhere = set(range(len(state.columns))).intersection(*parts)
    parts = [_nullable(part, [place for place in part if place not in everywhere]) for part in parts]
    whole = pd.concat(parts).reindex(columns=range(len(state.columns)))
    for place in whole:  # pandas gives up categories that differ between batches.
        dtypes = [part[place].dtype for part in parts if place in part]
        coded = [dtype for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]
        if coded and len(coded) == len(dtypes) and not isinstance(whole[place].dtype, pd.CategoricalDtype):
            categories = coded[0].categories.append([dtype.categories for dtype in coded[1:]]).unique()
            whole[place] = pd.Categorical(whole[place], categories, bool(coded[0].ordered))
    return whole if (np.diff(rows) > 0).all() else whole.take(np.argsort(order))


def with_kept_columns(
    state: State,
    batches: Sequence[Kept],
    patch: pd.DataFrame,
    places: Sequence[int],
    bases: Ints,
    needed: Mask,
) -> tuple[pd.DataFrame, list[int]]:
    """Give a patch's rows the columns that they keep from their `bases`. Returns the new places too.

    The rows that are not `needed` never show, so they get any values, which keeps the columns' types.
    """
    has_base = bases != NONE
    others = [place for place in range(len(state.columns)) if place not in places]
    if not others or not has_base.any():
        return patch, list(places)
    earlier = as_given(state, batches, bases[has_base]).reset_index(drop=True)[others]
    positions = np.where(has_base, np.cumsum(has_base) - 1, np.where(needed, NONE, 0))
    if (positions == NONE).any():
        earlier = _nullable(earlier, others)
    whole = pd.concat(
        [patch.reset_index(drop=True), earlier.reindex(positions).reset_index(drop=True)], axis=1
    )
    return whole.set_axis(patch.index), [*places, *others]


def _first_given(state: State, batches: Sequence[Kept], column: int, texts: Sequence[str]) -> list[Any]:
    """Each value as it first came in, which keeps its type. A form that never came in is text."""
    if "" not in texts and all(batch.columns.get(column, (0,))[0] is not None for batch in batches):
        return list(texts)
    vocabulary, rows = state.vocabularies[column], np.flatnonzero(state.marks.view[:, column] & ABSENT == 0)
    rows = rows[state.blanks.texts(rows, column) == ""][::-1]
    firsts = np.full(len(vocabulary), -1)
    firsts[state.raw.cells[rows, column]] = rows
    found = (-1 if (code := vocabulary.code(text)) is None else firsts[code] for text in texts)
    return [
        text
        if row < 0
        else _series(state, _by_batch(batches, np.array([row]))[0][0], column, np.array([row])).iat[0]
        for text, row in zip(texts, found, strict=True)
    ]


def repaired(
    state: State, batches: Sequence[Kept], frame: pd.DataFrame, repairs: pd.DataFrame
) -> pd.DataFrame:
    """`frame` is from `as_given`, and the rows of `repairs` are places in it."""
    for name, changes in repairs.groupby("column"):
        column = state.columns.index(str(name))
        values = frame.iloc[:, column].array.copy()
        places, texts = pd.factorize(changes.new)
        given = _first_given(state, batches, column, list(texts))
        dtypes = {str(batch.columns[column][1].dtype) for batch in batches if column in batch.columns}
        if isinstance(values, pd.Categorical):
            values = values.add_categories(pd.Index(given).dropna().unique().difference(values.categories))
        elif len(dtypes) > 1 or (
            any(isinstance(value, str) for value in given) and not pd.api.types.is_string_dtype(values.dtype)
        ):
            values = values.astype(object)
        values[changes.row.to_numpy()] = [given[place] for place in places]
        frame.isetitem(column, pd.Series(values, frame.index, values.dtype))  # type: ignore[arg-type]
    return _with_flags_as_booleans(batches, frame)


def _with_flags_as_booleans(batches: Sequence[Kept], frame: pd.DataFrame) -> pd.DataFrame:
    """A flag that came as booleans in one batch and as digits in another is one column of booleans."""
    for column in range(frame.shape[1]):
        kinds = {batch.columns[column][1].dtype.kind for batch in batches if column in batch.columns}
        if "b" in kinds and kinds & set("iuf") and set((values := frame.iloc[:, column]).dropna()) <= {0, 1}:
            frame.isetitem(column, values.astype("boolean" if values.hasnans else "bool").array)
    return frame
