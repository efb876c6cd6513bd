"""Cleaning DataFrames in memory, with no database and no Dagster."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.arrival import encode_batch
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.explanation import Event, Explanation, Respelling, explain
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.overlay import Overlay
from ihc_dagster.engine.records import Work
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.settings.files import read_choices, read_references
from ihc_dagster.tables import from_frame, match_columns


@dataclass(frozen=True)
class BatchResult:
    """What one call of `Cleaner.clean` did.

    Attributes:
        batch: The batch's number, from 1.
        table: The batch's rows, cleaned. A later batch may still revise them.
        repairs: The repairs that it made, in old rows too, in the form of `Cleaner.repairs`.
        flagged: How many cells it flagged for the first time.
        trained: The columns whose models it trained.
    """

    batch: int
    table: pd.DataFrame
    repairs: pd.DataFrame
    flagged: int
    trained: list[str]


class Cleaner:
    """Cleans a table batch by batch, and gives the same result as `ihc clean`.

    Args:
        rules: The path of a rules file, or rules as text or as a list of lines.
        **settings: Any cleaning setting of docs/configuration.md, such as `nulls`, `min_confidence` or
            `model`. `known_errors` is a path or (row, column) pairs.

    Raises:
        InputError: A setting, a rule or a batch is not valid. The cleaner stays as it was.

    >>> rows = [("60614", "Chicago")] * 30 + [("10001", "New York")] * 30 + [("60614", "Chicgo")]
    >>> cleaner = Cleaner(rules="zip -> city")
    >>> cleaner.clean(pd.DataFrame(rows, columns=["zip", "city"])).repairs[["row", "old", "new"]]
       row     old      new
    0   60  Chicgo  Chicago
    >>> cleaner.explain(60, "city").evidence[0]
    "30 of the 30 other rows with this zip (60614) say 'Chicago'"
    """

    def __init__(self, rules: str | os.PathLike[str] | Iterable[str] | None = None, **settings: Any) -> None:
        files = {name: settings.pop(name, None) for name in ("expectations", "aliases")}
        if isinstance(settings.get("known_errors"), str | os.PathLike):
            files["known_errors"] = settings.pop("known_errors")
        elif settings.get("known_errors") is not None:
            listed = settings["known_errors"]
            pairs = listed.itertuples(index=False) if isinstance(listed, pd.DataFrame) else listed
            settings["known_errors"] = [tuple(map(str, pair)) for pair in pairs]
        if isinstance(rules, os.PathLike) or (isinstance(rules, str) and _is_path(rules)):
            files["rules"] = rules
        elif rules is not None:
            settings["rules"] = rules if isinstance(rules, str) else "\n".join(rules)
            settings["references"] = read_references(settings["rules"], Path())
        self._settings = Settings.of(settings | read_choices(files))
        self._loop: Loop | None = None
        self._header: list[str] = []
        self._frames: list[pd.DataFrame] = []
        self._texts: list[pa.Table] = []
        self._events: defaultdict[tuple[int, int], list[Event]] = defaultdict(list)
        self._words: dict[tuple[int, int], tuple[Any, ...]] = {}
        self._respellings: defaultdict[tuple[int, str], list[Respelling]] = defaultdict(list)

    def clean(self, df: pd.DataFrame) -> BatchResult:
        """Take one batch, of any dtypes and any index. `df` is not changed.

        Later batches may have their columns in another order, case or spacing.
        """
        if not isinstance(df, pd.DataFrame):
            raise InputError(f"clean() takes a pandas DataFrame, not {type(df).__name__}.")
        source, settings = from_frame(df), self._settings
        loop = self._loop or Loop(State(source.columns, settings))
        header, state = self._header or source.header, loop.state
        order = match_columns(header, source.header, source.name)
        empty = pa.table(dict.fromkeys(source.columns, pa.array([], pa.string())))
        text = pa.concat_tables([empty, *source.chunks()]).select(order).rename_columns(state.columns)
        rulebook(state).check_size(len(state) + len(text))
        if not len(state):
            state.schema.try_expectations(text)

        work = loop.run(encode_batch(state, text))
        self._loop, self._header = loop, header
        self._frames.append(
            df.iloc[:, order].set_axis((self._frames[0] if self._frames else df).columns, axis=1)
        )
        self._texts.append(text)
        for warning in rulebook(state).warnings():
            warnings.warn(warning, stacklevel=2)
        respelled = self._record(state.batch, work)
        oldest = min([state.batch_start, *(entry.row for entry in work.repairs.entries)])
        listed = self._listed(0 if respelled else oldest)
        repairs = listed[listed.batch == state.batch].reset_index(drop=True)
        return BatchResult(
            state.batch,
            self._cleaned(self._frames[-1], listed[listed.row >= state.batch_start], state.batch_start),
            repairs,
            len(work.repairs.flagged.rows),
            [state.columns[attribute] for attribute in work.models.models],
        )

    def _record(self, batch: int, work: Work) -> bool:
        """Keep a batch's ledgers. Returns whether it respelled anything."""
        for row, column, *event, cause in work.repairs.entries:
            self._events[row, column].append(last := Event(batch, *event))  # type: ignore[arg-type]
            self._words.pop((row, column), None)
            if last.value is not None:
                self._words[row, column] = column, row, last.value, last.confidence, batch, "", cause
        for column, entries in work.spellings.changes.items():
            for e in entries:
                line = Respelling(batch, e.kind, e.form, e.suggestion, e.confidence, e.reason)
                self._respellings[column, e.value].append(line)
        return bool(work.spellings.changes)

    def table(self) -> pd.DataFrame:
        """The cleaned data so far, with its dtypes and index. Default indexes are numbered through."""
        if not self._frames:
            return pd.DataFrame()
        default = all(
            frame.index.equals(pd.RangeIndex(len(frame))) and not frame.index.name for frame in self._frames
        )
        whole = pd.concat(self._frames, ignore_index=default)
        for at in range(whole.shape[1]):  # pandas gives up categories that differ between batches.
            dtypes = [frame.dtypes.iloc[at] for frame in self._frames]
            coded = [dtype for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]
            if len(coded) == len(dtypes) and not isinstance(whole.dtypes.iloc[at], pd.CategoricalDtype):
                categories = coded[0].categories.append([dtype.categories for dtype in coded[1:]]).unique()
                whole.isetitem(at, pd.Categorical(whole.iloc[:, at], categories, bool(coded[0].ordered)))
        return self._cleaned(whole, self._listed(0), 0)

    def repairs(self) -> pd.DataFrame:
        """One line for each cell that differs from its input: row, column, old, new, confidence, batch,
        key if a key column is named, and kind. `row` is a position, from 0."""
        return self._listed(0)

    def explain(self, row: int, column: str) -> Explanation:
        """The story of the cell at this position (from 0) and in this column."""
        if self._loop is None or not 0 <= row < len(self._loop.state):
            raise InputError(f"There is no row {row}. Rows count from 0, over all the batches so far.")
        state = self._loop.state
        place = find_column(state.columns, str(column), "explain")
        cells = [values[row].as_py() for values in pa.concat_tables(self._texts).columns]
        events, lines = self._events.get((row, place), []), self._respellings.get((place, cells[place]), [])
        arrived = int(np.searchsorted(self._ends(), row, "right")) + 1
        lines = [line._replace(batch=max(line.batch, arrived)) for line in lines]
        return explain(row, place, cells, state.columns, state.schema.key, events, lines)

    def _ends(self) -> list[int]:
        return list(accumulate(map(len, self._texts)))

    def _listed(self, first_row: int) -> pd.DataFrame:
        """The repairs from this row on."""
        if self._loop is None:
            return pd.DataFrame(columns=["row", "column", "old", "new", "confidence", "batch", "kind"])
        forms = [
            (column, value, last.form, last.confidence, last.batch, "", last.kind)
            for (column, value), (*_, last) in self._respellings.items()
            if last.form is not None
        ]
        overlay = Overlay(forms, self._words.values(), self._ends())
        listed = overlay.repairs(
            pa.concat_tables(self._texts)[first_row:], first_row, self._loop.state.schema.key
        )
        return cast(pd.DataFrame, listed.drop_columns("evidence").to_pandas())

    def _cleaned(self, frame: pd.DataFrame, repairs: pd.DataFrame, first_row: int) -> pd.DataFrame:
        assert self._loop is not None
        state, frame = self._loop.state, frame.copy()
        for name, changes in repairs.groupby("column"):
            column = state.columns.index(str(name))
            values = frame.iloc[:, column].array.copy()
            places, texts = pd.factorize(changes.new)
            given = self._as_given(column, list(texts))
            if isinstance(values, pd.Categorical):
                new = pd.Index(given).dropna().unique().difference(values.categories)
                values = values.add_categories(new)
            elif any(
                earlier.dtypes.iloc[column] != frame.dtypes.iloc[column] for earlier in self._frames
            ) or (
                any(isinstance(value, str) for value in given)
                and not pd.api.types.is_string_dtype(values.dtype)
            ):
                values = values.astype(object)
            values[changes.row.to_numpy() - first_row] = [given[place] for place in places]
            frame.isetitem(column, pd.Series(values, frame.index, values.dtype))  # type: ignore[arg-type]
        return frame

    def _as_given(self, column: int, texts: list[str]) -> list[Any]:
        """Each value as it first came in, which keeps its type. A form that never came in is text."""
        cells = pa.chunked_array([chunk for table in self._texts for chunk in table.column(column).chunks])
        found = pc.index_in(cells, pa.array(texts, pa.string())).fill_null(len(texts)).to_numpy()
        firsts = np.full(len(texts) + 1, -1)
        firsts[found[::-1]] = np.arange(len(found))[::-1]
        starts = [0, *self._ends()]
        frames = np.searchsorted(starts, firsts, "right") - 1
        return [
            text if row < 0 else self._frames[at].iat[row - starts[at], column]
            for text, row, at in zip(texts, firsts, frames, strict=False)
        ]


def _is_path(text: str) -> bool:
    """One word is no rule, so it names a file, and its error then says that the file is missing."""
    return os.path.isfile(text) or (
        len(text.split()) == 1 and not any(mark in text for mark in ("->", "&", "#"))
    )
