"""A `Cleaner`'s repair ledger: every verdict on a cell and on a value, in memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from ihc_dagster.api.history import raw_texts
from ihc_dagster.engine.coded.arrays import Ints, union
from ihc_dagster.engine.explanation import CellEvent, FormEvent
from ihc_dagster.engine.overlay import Overlay
from ihc_dagster.engine.rebuild import restore_ledgers
from ihc_dagster.engine.records import Spelling, StageOutputs, Variant
from ihc_dagster.engine.state import State


class MemoryLedger:
    """Keeps what the store keeps in its ledgers.

    Rows are version numbers, and lists have their oldest line first.
    """

    def __init__(self) -> None:
        self._events: defaultdict[int, dict[int, list[CellEvent]]] = defaultdict(dict)
        self._causes: dict[tuple[int, int], str] = {}
        self._form_events: defaultdict[tuple[int, str], list[FormEvent]] = defaultdict(list)

    def record(self, batch: int, outputs: StageOutputs) -> None:
        """Append a batch's verdicts on cells and on values, and forget the rows that it has removed."""
        for row, column, *fields, cause in outputs.repairs.entries:
            self._events[row].setdefault(column, []).append(CellEvent(batch, *fields))  # type: ignore[arg-type]
            self._causes[row, column] = cause
        for row in outputs.batches.removed.tolist():
            for column in self._events.pop(row, ()):
                del self._causes[row, column]
        for column, spellings in outputs.spellings.changes.items():
            for spelling in spellings:
                event = FormEvent(
                    batch,
                    spelling.kind,
                    spelling.form,
                    spelling.suggestion,
                    spelling.confidence,
                    spelling.reason,
                )
                self._form_events[column, spelling.value].append(event)

    def events(self, row: int, column: int) -> list[CellEvent]:
        """Return all that was said about one cell."""
        return self._events.get(row, {}).get(column, [])

    def form_events(self, column: int, value: str) -> list[FormEvent]:
        """Return all that was said about one value."""
        return self._form_events.get((column, value), [])

    def _last_events(self, rows: Iterable[int]) -> Iterator[tuple[int, int, CellEvent]]:
        return ((row, column, events[-1]) for row in rows for column, events in self._events[row].items())

    def repairs(self, state: State, rows: Ints, batch_ends: Sequence[int]) -> pd.DataFrame:
        """List the changed cells of these row versions. The column `row` has the version numbers."""
        rows_with_events = np.sort(rows[np.isin(rows, np.fromiter(self._events, np.int64))])
        cell_repairs = [
            (column, row, last.value, last.confidence, last.batch, "", self._causes[row, column])
            for row, column, last in self._last_events(rows_with_events.tolist())
            if last.value is not None
        ]
        forms = [
            (column, value, last.form, last.confidence, last.batch, "", last.kind)
            for (column, value), (*_, last) in self._form_events.items()
            if last.form is not None
        ]
        changed_rows = union(rows_with_events, *_rows_with_variants(state, rows))
        overlay = Overlay(forms, cell_repairs, batch_ends)
        repairs = overlay.repairs(
            raw_texts(state, changed_rows), changed_rows, changed_rows, state.column_settings.key
        )
        return cast(pd.DataFrame, repairs.drop_columns("evidence").to_pandas())

    def spellings(self, state: State | None) -> pd.DataFrame:
        """List the latest verdict on each value that the table holds, in the order of `Dataset.spellings`."""
        if state is None:
            return variants_frame([], [])
        variants = []
        cells_by_form = Counter[tuple[int, str | None]]()
        for (column, value), (*_, last) in self._form_events.items():
            cells = int(state.raw_frequencies(column)[state.vocabularies[column].code(value)])
            if last.reason and cells:
                variants.append(
                    Variant(
                        column,
                        value,
                        last.form,
                        last.suggestion,
                        last.kind,
                        last.reason,
                        last.confidence,
                        cells,
                    )
                )
                cells_by_form[column, last.form] += cells

        def largest_first(variant: Variant) -> tuple[Any, ...]:
            cluster = -cells_by_form[variant.column, variant.form], variant.form is None, variant.form
            return variant.column, cluster, -variant.cells, variant.value

        return variants_frame(sorted(variants, key=largest_first), state.columns)

    def saved(self) -> dict[str, Any]:
        """Return the ledger's part of a pickle, as plain data."""
        cell_events = [
            (row, column, self._causes[row, column], list(map(tuple, events)))
            for row, columns in self._events.items()
            for column, events in columns.items()
        ]
        form_events = {value: list(map(tuple, events)) for value, events in self._form_events.items()}
        return {"events": cell_events, "respellings": form_events}

    def load(self, data: dict[str, Any]) -> None:
        """Fill an empty ledger from what `saved` gave."""
        for row, column, cause, events in data["events"]:
            self._events[row][column] = [CellEvent(*event) for event in events]
            self._causes[row, column] = cause
        self._form_events |= {
            value: [FormEvent(*line) for line in lines] for value, lines in data["respellings"].items()
        }

    def put_into(self, state: State) -> None:
        """Give a state that has only its rows the latest verdict on each value and on each cell."""
        spellings = [
            (column, Spelling(value, last.form, last.kind, last.reason, last.confidence, last.suggestion))
            for (column, value), (*_, last) in self._form_events.items()
        ]
        verdicts = [
            (row, column, last.value, last.suggestion)
            for row, column, last in self._last_events(self._events)
        ]
        restore_ledgers(state, spellings, verdicts)


def _rows_with_variants(state: State, rows: Ints) -> Iterator[Ints]:
    """Yield, for each column, those of the rows whose value has another form."""
    for column, spellings in enumerate(state.spellings):
        if spellings.entries:
            codes = state.raw.cells[rows, column]
            forms = spellings.forms(len(state.vocabularies[column]))
            yield rows[forms[codes] != codes]


def variants_frame(variants: Iterable[Variant], columns: Sequence[str]) -> pd.DataFrame:
    """Make the DataFrame that `spellings()` returns, with each column's name in place of its number."""
    lines = [(columns[variant.column], *variant[1:]) for variant in variants]
    return pd.DataFrame(lines, columns=list(Variant._fields))
