"""Cleaning DataFrames in memory, with no database and no Dagster."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ihc_dagster.engine.arrival import encode_batch
from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.explanation import Event, Explanation, explain
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from ihc_dagster.errors import InputError
from ihc_dagster.rules import parse_rules
from ihc_dagster.rules.columns import find_column
from ihc_dagster.settings.config import read_choices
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
        files = {"expectations": settings.pop("expectations", None)}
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
            parse_rules(settings["rules"])
        self._settings = Settings.of(settings | read_choices(files))
        self._loop: Loop | None = None
        self._header: list[str] = []
        self._frames: list[pd.DataFrame] = []
        self._texts: list[pa.Table] = []
        self._events: defaultdict[tuple[int, int], list[Event]] = defaultdict(list)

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
        for row, column, *event in work.repairs.entries:
            self._events[row, column].append(Event(state.batch, *event))  # type: ignore[arg-type]
        repaired = sorted(entry[:2] for entry in work.repairs.entries if entry.kind == "repair")
        return BatchResult(
            state.batch,
            self._cleaned(self._frames[-1], state.batch_start),
            self._listed(repaired),
            len(work.repairs.flagged.rows),
            [state.columns[attribute] for attribute in work.models.models],
        )

    def table(self) -> pd.DataFrame:
        """The cleaned data so far, with its dtypes and index. Default indexes are numbered through."""
        if not self._frames:
            return pd.DataFrame()
        default = all(
            frame.index.equals(pd.RangeIndex(len(frame))) and not frame.index.name for frame in self._frames
        )
        return self._cleaned(pd.concat(self._frames, ignore_index=default), 0)

    def repairs(self) -> pd.DataFrame:
        """One line for each cell that differs from its input: row, column, old, new, confidence, batch,
        and key if a key column is named. `row` is a position, from 0."""
        return self._listed(
            sorted(cell for cell, events in self._events.items() if events[-1].value is not None)
        )

    def explain(self, row: int, column: str) -> Explanation:
        """The story of the cell at this position (from 0) and in this column."""
        if self._loop is None or not 0 <= row < len(self._loop.state):
            raise InputError(f"There is no row {row}. Rows count from 0, over all the batches so far.")
        state = self._loop.state
        place = find_column(state.columns, str(column), "explain")
        cells = [values[row].as_py() for values in pa.concat_tables(self._texts).columns]
        return explain(row, place, cells, state.columns, state.schema.key, self._events.get((row, place), []))

    def _listed(self, cells: list[tuple[int, int]]) -> pd.DataFrame:
        names = ["row", "column", "old", "new", "confidence", "batch"]
        if self._loop is None:
            return pd.DataFrame(columns=names)
        state, key = self._loop.state, self._loop.state.schema.key
        rows = pa.concat_tables(self._texts).take(np.array([row for row, _ in cells], np.int64))
        lines = [
            (row, state.columns[column], rows[column][place].as_py(), last.value, last.confidence, last.batch)
            for place, (row, column) in enumerate(cells)
            for last in self._events[row, column][-1:]
        ]
        listed = pd.DataFrame(lines, columns=names)
        return listed if key is None else listed.assign(key=rows[key].to_pylist())

    def _cleaned(self, frame: pd.DataFrame, first_row: int) -> pd.DataFrame:
        assert self._loop is not None
        state, frame = self._loop.state, frame.copy()
        current = state.current.cells[first_row:]
        changed = current != state.observed.cells[first_row:]
        for column in np.flatnonzero(changed.any(axis=0)).tolist():
            rows = np.flatnonzero(changed[:, column])
            values = frame.iloc[:, column].array.copy()
            repairs = self._as_given(column, current[rows, column])
            if isinstance(values, pd.Categorical):
                values = values.add_categories(pd.Index(repairs).unique().difference(values.categories))
            elif any(earlier.dtypes.iloc[column] != frame.dtypes.iloc[column] for earlier in self._frames):
                values = values.astype(object)
            values[rows] = repairs
            frame.isetitem(column, pd.Series(values, frame.index, values.dtype))  # type: ignore[arg-type]
        return frame

    def _as_given(self, column: int, codes: Ints) -> list[Any]:
        """Each value as it first came in, which keeps its type: a repair is always a value seen before."""
        assert self._loop is not None
        observed = self._loop.state.observed.cells[:, column]
        firsts = np.zeros(len(self._loop.state.vocabularies[column]), np.int64)
        firsts[observed[::-1]] = np.arange(len(observed))[::-1]
        starts = np.cumsum([0, *map(len, self._frames)])
        frames = np.searchsorted(starts, firsts[codes], "right") - 1
        given = [
            self._frames[f].iat[row - starts[f], column] for f, row in zip(frames, firsts[codes], strict=True)
        ]
        return [
            "" if not code and isinstance(value, str) else value
            for code, value in zip(codes, given, strict=True)
        ]


def _is_path(text: str) -> bool:
    """One word is no rule, so it names a file, and its error then says that the file is missing."""
    return os.path.isfile(text) or (
        len(text.split()) == 1 and not any(mark in text for mark in ("->", "&", "#"))
    )
