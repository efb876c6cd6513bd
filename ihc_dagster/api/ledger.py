"""A `Cleaner`'s repair ledger: every verdict on a cell and on a value, in memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from ihc_dagster.api.history import observed
from ihc_dagster.engine.coded.arrays import Ints, union
from ihc_dagster.engine.explanation import CellEvent, FormEvent
from ihc_dagster.engine.overlay import Overlay
from ihc_dagster.engine.rebuild import put_ledgers
from ihc_dagster.engine.records import Spelling, StageOutputs, Variant
from ihc_dagster.engine.state import State


class MemoryLedger:
    """Rows are the numbers of versions. Each list has its oldest line first."""

    def __init__(self) -> None:
        self._events: defaultdict[int, dict[int, list[CellEvent]]] = defaultdict(dict)
        self._causes: dict[tuple[int, int], str] = {}
        self._respellings: defaultdict[tuple[int, str], list[FormEvent]] = defaultdict(list)

    def record(self, batch: int, work: StageOutputs) -> None:
        for row, column, *event, cause in work.repairs.entries:
            self._events[row].setdefault(column, []).append(CellEvent(batch, *event))  # type: ignore[arg-type]
            self._causes[row, column] = cause
        for row in work.batches.removed.tolist():
            for column in self._events.pop(row, ()):
                del self._causes[row, column]
        for column, entries in work.spellings.changes.items():
            for e in entries:
                line = FormEvent(batch, e.kind, e.form, e.suggestion, e.confidence, e.reason)
                self._respellings[column, e.value].append(line)

    def events(self, row: int, column: int) -> list[CellEvent]:
        return self._events.get(row, {}).get(column, [])

    def respellings(self, column: int, value: str) -> list[FormEvent]:
        return self._respellings.get((column, value), [])

    def _last_events(self, rows: Iterable[int]) -> Iterator[tuple[int, int, CellEvent]]:
        return ((row, column, events[-1]) for row in rows for column, events in self._events[row].items())

    def repairs(self, state: State, rows: Ints, batch_ends: Sequence[int]) -> pd.DataFrame:
        """The repairs of these versions, by their numbers."""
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
                spelling.forms(len(state.vocabularies[c]))[state.raw.cells[rows, c]]
                != state.raw.cells[rows, c]
            ]
            for c, spelling in enumerate(state.spellings)
            if spelling.entries
        )
        rows = union(worded, *respelled)
        listed = Overlay(forms, words, batch_ends).repairs(
            observed(state, rows), rows, rows, state.column_settings.key
        )
        return cast(pd.DataFrame, listed.drop_columns("evidence").to_pandas())

    def spellings(self, state: State | None) -> pd.DataFrame:
        """List the last word on each value that the table holds, in the order of `Dataset.spellings`."""
        variants, totals = [], Counter[tuple[int, str | None]]()
        for (column, value), (*_, last) in self._respellings.items():
            assert state is not None
            cells = int(state.raw_frequencies(column)[state.vocabularies[column].code(value)])
            if last.reason and cells:
                said = last.form, last.suggestion, last.kind, last.reason, last.confidence
                variants.append(Variant(column, value, *said, cells))
                totals[column, last.form] += cells
        variants.sort(
            key=lambda v: (v.column, -totals[v.column, v.form], v.form is None, v.form, -v.cells, v.value)
        )
        return variants_frame(variants, state.columns if state else [])

    def saved(self) -> dict[str, Any]:
        """Its part of a pickle, as plain data."""
        return {
            "events": [
                (r, c, self._causes[r, c], list(map(tuple, own)))
                for r, cells in self._events.items()
                for c, own in cells.items()
            ],
            "respellings": {value: list(map(tuple, lines)) for value, lines in self._respellings.items()},
        }

    def load(self, data: dict[str, Any]) -> None:
        for row, column, cause, events in data["events"]:
            self._events[row][column], self._causes[row, column] = (
                [CellEvent(*event) for event in events],
                cause,
            )
        self._respellings |= {
            value: [FormEvent(*line) for line in lines] for value, lines in data["respellings"].items()
        }

    def put_into(self, state: State) -> None:
        """Give a state that has only its rows the last word on each value and on each cell."""
        spellings = [
            (column, Spelling(value, last.form, last.kind, last.reason, last.confidence, last.suggestion))
            for (column, value), (*_, last) in self._respellings.items()
        ]
        verdicts = [
            (row, column, last.value, last.suggestion)
            for row, column, last in self._last_events(self._events)
        ]
        put_ledgers(state, spellings, verdicts)


def variants_frame(variants: Iterable[Variant], columns: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(
        [(columns[each.column], *each[1:]) for each in variants], columns=list(Variant._fields)
    )
