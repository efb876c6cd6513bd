"""A suite's expectations on coded rows. The library sees each distinct value, or combination, once."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.records import Flags
from ihc_dagster.engine.state import ABSENT, State

if TYPE_CHECKING:
    import pandas as pd

    from ihc_dagster.expectations import Expectation

RECENT_ROWS = 20_000
"""An expectation that compares rows with each other sees the batch, and at least this many of the latest."""


def as_text(state: State, values: Ints, columns: list[int]) -> "pd.DataFrame":
    """Return rows as text. `values` has the codes of just these columns."""
    import pandas as pd

    texts = {
        state.columns[column]: state.vocabularies[column].texts.take(np.maximum(codes, MISSING))
        for column, codes in zip(columns, values.T, strict=True)
    }
    return pd.DataFrame(texts, range(len(values)), dtype=object)


def _column_numbers(state: State, names: list[str]) -> list[int]:
    return sorted({state.columns.index(name) for name in names})


class ExpectationConstraint(Constraint):
    """An expectation that judges a row by itself. Its row condition is never what gets the blame."""

    fallible = True

    def __init__(self, state: State, expectation: "Expectation") -> None:
        super().__init__(state)
        self._expectation = expectation
        self.text = expectation.text
        self.reason = f"it fails {self.text}"
        self.columns = _column_numbers(state, expectation.subjects)
        self._conditions = _column_numbers(state, expectation.conditions)
        self.reads = sorted({*self.columns, *self._conditions})
        self.decisive = len(self.columns) == 1

    def _ask(self, question: Callable[["pd.DataFrame"], Mask], columns: list[int], values: Ints) -> Mask:
        """Put a question to the library for each row. The answer is no where a value is not known."""
        import pandas as pd

        codes = values[:, columns]
        if len(columns) == 1:
            name = self._state.columns[columns[0]]
            answers = self._state.vocabularies[columns[0]].derive(
                (question.__name__, self.number),
                bool,
                lambda texts: question(pd.DataFrame({name: texts}, dtype=object)),
            )[codes[:, 0].clip(MISSING)]
        else:
            combinations, positions = np.unique(codes, axis=0, return_inverse=True)
            answers = question(as_text(self._state, combinations, columns))[positions.ravel()]
        return np.asarray(answers & (codes >= MISSING).all(axis=1))

    def _in_scope(self, values: Ints) -> Mask:
        return self._ask(self._expectation.in_scope, self._conditions, values)

    def violations(self, table: CodedTable, rows: Ints, values: Ints | None = None) -> Ints:
        values = table.cells[rows] if values is None else values
        violated = self._ask(self._expectation.unexpected, self.columns, values)
        violated[violated] = self._in_scope(values[violated])
        return violated.astype(np.int64)

    def lists(self, column: int) -> list[str]:
        return self._expectation.listed if column in self.columns else []

    def allows(self, text: str) -> bool:
        import pandas as pd

        state = self._state
        name = self._state.columns[self.columns[0]]
        code = state.vocabularies[self.columns[0]].code(text)
        if code is None:
            return not self._expectation.unexpected(pd.DataFrame({name: [text]}, dtype=object))[0]
        return not self._ask(
            self._expectation.unexpected, self.columns, np.full((1, len(state.columns)), code)
        )[0]

    def judged(self, rows: Ints, values: Ints) -> Mask:
        return (super().judged(rows, values) | self._expectation.about_missing) & self._in_scope(values)

    def in_force(self, tally: Ints | None = None) -> bool:
        """Tell whether it is unmet and not refuted. The cells that `mostly` tolerates may well be right."""
        tally = self.tally() if tally is None else tally
        return not self.refuted(tally) and not self._expectation.is_met(*tally.tolist())


def _judge(state: State, expectation: "Expectation", table: CodedTable, start: int) -> tuple[bool, Ints]:
    """Return whether the rows from `start` on meet an expectation, and the rows that it names.

    Rows that lack its columns are left out.
    """
    columns = _column_numbers(state, expectation.subjects + expectation.conditions or state.columns)
    rows = state.remaining(np.arange(start, len(state)))
    for column in _column_numbers(state, expectation.subjects):
        rows = rows[~state.marked(rows, column, ABSENT)]
    met, unexpected = expectation.judge(as_text(state, table.cells[rows][:, columns], columns))
    return met, rows[np.array(unexpected, np.int64)]


def judge_table(state: State, expectation: "Expectation", first_row: int) -> tuple[bool, Ints]:
    """Judge the cleaned rows from `first_row` on, or all of them if the expectation names no column."""
    return _judge(state, expectation, state.repaired, first_row if expectation.subjects else 0)


def across_rows(state: State, rows: Ints) -> Iterator[Flags]:
    """Flag the cells that an expectation such as uniqueness names. It cannot say what is right."""
    start = max(min(state.batch_start, len(state) - RECENT_ROWS), state.first_row)
    for expectation in state.column_settings.expectations:
        if expectation.by_row or not expectation.names_cells or not len(rows):
            continue
        met, unexpected = _judge(state, expectation, state.counted, start)
        if not met and 2 * len(unexpected) <= len(state) - start:
            flagged = np.intersect1d(rows, unexpected)
            for column in _column_numbers(state, expectation.subjects):
                yield Flags(column, flagged, f"it fails {expectation.text}", ruled=True)


def unmet(state: State, first_row: int) -> list[str]:
    """Describe the expectations that the cleaned rows from `first_row` on do not meet."""
    descriptions = []
    for expectation in state.column_settings.expectations:
        met, unexpected = judge_table(state, expectation, first_row)
        if not met:
            descriptions.append(
                f"{expectation.text}: {len(unexpected):,} cells" if len(unexpected) else expectation.text
            )
    return descriptions
