"""Cleaning DataFrames in memory, with no database and no Dagster."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from ihc_dagster.api import frames, pickling
from ihc_dagster.api.given import Rules, as_flags, split
from ihc_dagster.engine.arrival import encode_batch
from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Ints, union
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.explanation import Event, Explanation, Respelling, explain
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.overlay import Overlay
from ihc_dagster.engine.rebuild import put_ledgers
from ihc_dagster.engine.records import Spelling, Work
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import ABSENT, State
from ihc_dagster.errors import InputError
from ihc_dagster.feed import changes
from ihc_dagster.feed.columns import Heading, fit_columns, placed
from ihc_dagster.feed.order import NONE, Removals, Run, positions_of, table_order
from ihc_dagster.feed.terms import Terms
from ihc_dagster.rules.columns import find_column
from ihc_dagster.tables import Source, from_frame

SAMPLE_ROWS = 100_000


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
    """Cleans a table batch by batch, and gives the same result as `ihc clean`. It can be pickled.

    Args:
        rules: The path of a rules file, or rules as text or as a list of lines.
        **settings: Any cleaning setting of docs/configuration.md, such as `nulls`, `min_confidence` or
            `model`. `known_errors` is a path or (row, column) pairs. `mode`, `schema` and `rename` are as in
            docs/feeds.md.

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

    def __init__(self, rules: Rules = None, **settings: Any) -> None:
        self._settings, self._terms = split(as_flags(rules, settings))
        self._loop: Loop | None = None
        self._heading, self._labels = Heading(), pd.Index([])
        self._batches: list[frames.Kept] = []
        self._numbered = True
        """Every batch had a default index."""
        self._removals, self._snapshot = Removals(), NO_ROWS
        self._events: defaultdict[int, dict[int, list[Event]]] = defaultdict(dict)
        self._causes: dict[tuple[int, int], str] = {}
        self._respellings: defaultdict[tuple[int, str], list[Respelling]] = defaultdict(list)

    @property
    def _state(self) -> State | None:
        return self._loop.state if self._loop else None

    def clean(self, df: pd.DataFrame, *, confirm: bool = False) -> BatchResult:
        """Take one batch, of any dtypes and any index. `df` is not changed.

        Later batches may have their columns in another order, case, spacing or punctuation. `confirm` takes a
        snapshot even if it deletes most rows.
        """
        if not isinstance(df, pd.DataFrame):
            raise InputError(f"clean() takes a pandas DataFrame, not {type(df).__name__}.")
        source, index = from_frame(df), df.index
        places = fit_columns(self._heading, source, self._terms, self._samples)
        heading, changed = self._heading.after(source.header, places)
        loop = self._loop or Loop(State(heading.columns, self._settings))
        state = loop.state
        empty = pa.table(dict.fromkeys(source.columns, pa.array([], pa.string())))
        text = placed(pa.concat_tables([empty, *source.chunks()]), places, heading.columns, pa.scalar(""))
        found = self._compare(state, source, text, places, confirm) if self._terms.keyed else None
        if found:
            text, df = text.filter(found.fresh), df[found.fresh]
        rulebook(state).check_size(len(state) + len(text))
        if not len(state):
            state.schema.try_expectations(text)

        state.rename(heading.columns)
        start, key, removals = len(state), state.schema.key, found.removals if found else Removals()
        known_keys = 0 if key is None or found else len(state.vocabularies[key])
        absent = [(start, start + len(text), heading.lost)] if heading.lost else []
        work = loop.run(encode_batch(state, text, absent, removals.rows))
        self._relabel(heading, df.columns, places)
        self._loop, self._heading = loop, heading
        self._numbered &= index.equals(pd.RangeIndex(len(index))) and not index.name
        self._batches.append(frames.keep(state, df, places))
        self._removals = Removals(*map(np.concatenate, zip(self._removals, removals, strict=True)))
        own = found.holds if found else np.arange(start, len(state))
        self._snapshot = own if self._terms.mode == "snapshot" else NO_ROWS
        self._record(state.batch, work)

        told = [f"{source.name}: {change}." for change in changed] + rulebook(state).warnings()
        keys = work.batches.codes[:, key or 0]
        if again := np.count_nonzero((keys > MISSING) & (keys < known_keys)):
            told.append(changes.keys_again(int(again), source.name, state.columns[key or 0]))
        for warning in told:
            warnings.warn(warning, stacklevel=2)
        revised = np.array([entry.row for entry in work.repairs.entries], np.int64)
        listed = self._listed(self._order() if work.spellings.changes else union(own, revised))
        repairs = self._by_position(listed[listed.batch == state.batch])
        trained = [state.columns[attribute] for attribute in work.models.models]
        table = self._cleaned(own, listed).set_axis(index)
        return BatchResult(state.batch, table, repairs, len(work.repairs.flagged.rows), trained)

    def _compare(
        self, state: State, source: Source, text: pa.Table, places: list[int], confirm: bool
    ) -> changes.Changes:
        key, mode, numbers = state.schema.key, self._terms.mode, state.remaining(np.arange(len(state)))
        if key is None:
            raise InputError(f"mode={mode!r} needs a key column. Give `key`.")
        keys = changes.keys_of([text], key, key in places, source.name, state.columns[key], mode)
        earlier, at = changes.earlier_versions(keys, changes.joined([_texts(state, numbers, key)]), numbers)
        same = np.zeros(len(text), bool)
        if text.num_columns == len(state.columns):
            same = changes.unchanged([text], earlier, lambda rows: [_observed(state, rows)])
            same[same] = (
                (state.marks.view[earlier[same]] & ABSENT == 0) == np.isin(range(len(state.columns)), places)
            ).all(axis=1)
        found = changes.changes(len(state), keys, earlier, same, numbers, at, whole=mode == "snapshot")
        if not confirm:
            changes.check_deletions(found, len(numbers), source.name, "give confirm=True")
        return found

    def _samples(self) -> list[pa.ChunkedArray]:
        assert self._state is not None
        return list(_observed(self._state, np.arange(len(self._state))[-SAMPLE_ROWS:]).columns)

    def _relabel(self, heading: Heading, labels: Any, places: list[int]) -> None:
        """A column keeps its label until it is renamed."""
        if self._state is None:
            self._labels = labels
        elif heading.header != self._heading.header:
            own, before = dict(zip(places, labels, strict=True)), dict(enumerate(self._heading.header))
            self._labels = pd.Index(
                [
                    self._labels[at] if before.get(at) == name else own[at]
                    for at, name in enumerate(heading.header)
                ]
            )

    def _record(self, batch: int, work: Work) -> None:
        for row, column, *event, cause in work.repairs.entries:
            self._events[row].setdefault(column, []).append(Event(batch, *event))  # type: ignore[arg-type]
            self._causes[row, column] = cause
        for row in work.batches.removed.tolist():
            for column in self._events.pop(row, ()):
                del self._causes[row, column]
        for column, entries in work.spellings.changes.items():
            for e in entries:
                line = Respelling(batch, e.kind, e.form, e.suggestion, e.confidence, e.reason)
                self._respellings[column, e.value].append(line)

    def table(self) -> pd.DataFrame:
        """The cleaned data so far, with its dtypes and index. Default indexes are numbered through."""
        if self._state is None:
            return pd.DataFrame()
        table = self._cleaned(order := self._order(), self._listed(order))
        return table.reset_index(drop=True) if self._numbered else table

    def repairs(self) -> pd.DataFrame:
        """One line for each cell that differs from its input: row, column, old, new, confidence, batch,
        key if a key column is named, and kind. `row` is a position, from 0."""
        if self._state is None:
            return pd.DataFrame(columns=["row", "column", "old", "new", "confidence", "batch", "kind"])
        return self._by_position(self._listed(self._order()))

    def explain(self, row: int, column: str) -> Explanation:
        """The story of the cell at this position (from 0) and in this column."""
        if (state := self._state) is None or not 0 <= row < len(order := self._order()):
            raise InputError(f"There is no row {row}. Rows count from 0, over all the batches so far.")
        place, version = find_column(state.columns, str(column), "explain"), int(order[row])
        cells = [state.text(version, each) for each in range(len(state.columns))]
        events, lines = (
            self._events.get(version, {}).get(place, []),
            self._respellings.get((place, cells[place]), []),
        )
        arrived = int(np.searchsorted(self._ends(), version, "right")) + 1
        lines = [line._replace(batch=max(line.batch, arrived)) for line in lines]
        return explain(row, place, cells, state.columns, state.schema.key, events, lines)

    def _ends(self) -> list[int]:
        return [batch.start + len(batch.labels) for batch in self._batches]

    def _order(self) -> Ints:
        return table_order(
            self._ends()[-1], self._removals, [Run(NONE, self._snapshot)] if len(self._snapshot) else []
        )

    def _by_position(self, listed: pd.DataFrame) -> pd.DataFrame:
        if len(self._removals.rows) or len(self._snapshot):
            positions = positions_of(self._order(), self._ends()[-1])
            listed = listed.assign(row=positions[listed.row]).sort_values("row", kind="stable")
        return listed.reset_index(drop=True)

    def _last_events(self, rows: Iterable[int]) -> Iterator[tuple[int, int, Event]]:
        return ((row, column, events[-1]) for row in rows for column, events in self._events[row].items())

    def _listed(self, rows: Ints) -> pd.DataFrame:
        """The repairs of these versions, by their numbers."""
        state = self._state
        assert state is not None
        worded = np.intersect1d(rows, np.fromiter(self._events, np.int64))
        words = [
            (column, row, last.value, last.confidence, last.batch, "", self._causes[row, column])
            for row, column, last in self._last_events(worded.tolist())
            if last.value is not None
        ]
        forms = [
            (column, value, last.form, last.confidence, last.batch, "", last.kind)
            for (column, value), (*_, last) in self._respellings.items()
            if last.form is not None
        ]
        respelled = (
            rows[
                spelling.forms(len(state.vocabularies[c]))[state.typed.cells[rows, c]]
                != state.typed.cells[rows, c]
            ]
            for c, spelling in enumerate(state.spellings)
            if spelling.entries
        )
        rows = union(worded, *respelled)
        listed = Overlay(forms, words, self._ends()).repairs(
            _observed(state, rows), rows, rows, state.schema.key
        )
        return cast(pd.DataFrame, listed.drop_columns("evidence").to_pandas())

    def _cleaned(self, rows: Ints, listed: pd.DataFrame) -> pd.DataFrame:
        state = self._state
        assert state is not None
        places = pd.Index(rows).get_indexer(pd.Index(listed.row))
        table = frames.as_given(state, self._batches, rows)
        return frames.repaired(state, self._batches, table, listed.assign(row=places)[places >= 0]).set_axis(
            self._labels, axis=1
        )

    def __getstate__(self) -> dict[str, Any]:
        """Plain data and pandas' own objects, so that later versions can read it."""
        return {
            "format": 1,
            "settings": self._settings.model_dump(),
            "terms": self._terms.model_dump(by_alias=True),
            "heading": asdict(self._heading),
            "labels": self._labels,
            "numbered": self._numbered,
            "batches": list(map(tuple, self._batches)),
            "removals": tuple(self._removals),
            "snapshot": self._snapshot,
            "events": [
                (r, c, self._causes[r, c], list(map(tuple, own)))
                for r, cells in self._events.items()
                for c, own in cells.items()
            ],
            "respellings": {value: list(map(tuple, lines)) for value, lines in self._respellings.items()},
            "state": None if self._state is None else pickling.saved(self._state),
        }

    def __setstate__(self, data: dict[str, Any]) -> None:
        if data["format"] > 1:
            raise InputError("This Cleaner was pickled by a later version. Upgrade ihc-dagster.")
        Cleaner.__init__(self)
        self._settings, self._terms = Settings.stored(data["settings"], "the pickle"), Terms.of(data["terms"])
        self._heading, self._labels, self._numbered = (
            Heading(**data["heading"]),
            data["labels"],
            data["numbered"],
        )
        self._batches = [frames.Kept(*batch) for batch in data["batches"]]
        self._removals, self._snapshot = Removals(*data["removals"]), data["snapshot"]
        for row, column, cause, events in data["events"]:
            self._events[row][column], self._causes[row, column] = [Event(*event) for event in events], cause
        self._respellings |= {
            value: [Respelling(*line) for line in lines] for value, lines in data["respellings"].items()
        }
        if data["state"] is not None:
            self._loop = Loop(State(self._heading.columns, self._settings))
            if not pickling.restore(self._loop.state, data["state"]):
                spellings = [
                    (
                        column,
                        Spelling(value, last.form, last.kind, last.reason, last.confidence, last.suggestion),
                    )
                    for (column, value), (*_, last) in self._respellings.items()
                ]
                verdicts = [
                    (*cell, last.value, last.suggestion) for *cell, last in self._last_events(self._events)
                ]
                put_ledgers(self._loop.state, spellings, verdicts)  # type: ignore[arg-type]


def _texts(state: State, rows: Ints, column: int) -> pa.Array:
    codes = state.typed.cells[rows, column]
    texts = state.vocabularies[column].texts.take(codes)
    texts[codes == MISSING] = state.blanks.texts(rows[codes == MISSING], column)
    return pa.array(texts, pa.string())


def _observed(state: State, rows: Ints) -> pa.Table:
    return pa.table(
        [_texts(state, rows, column) for column in range(len(state.columns))], list(state.columns)
    )
