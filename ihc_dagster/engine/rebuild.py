"""The state from the record alone: every row, form, repair and decision, and no model."""

from collections.abc import Iterable, Sequence

import numpy as np

from ihc_dagster.engine.encoding import CellDecision, ValueMapping, encode_decisions
from ihc_dagster.engine.records import Cells, Repairs, Spelling, SpellingChanges
from ihc_dagster.engine.state import REMOVED, State

Verdict = tuple[int, int, str | None, str | None]
"""A cell's row and column, its repair and its suggestion."""


def put_ledgers(
    state: State,
    spellings: Iterable[tuple[int, Spelling]],
    verdicts: Iterable[Verdict],
    decided: Sequence[CellDecision] = (),
    meant: Sequence[ValueMapping] = (),
) -> None:
    """Give a state that has only its rows the last word on each value and on each cell."""
    state.arrive(encode_decisions(state, decided, meant))
    by_column = dict[int, list[Spelling]]()
    for column, spelling in spellings:
        by_column.setdefault(column, []).append(spelling)
    state.respell(SpellingChanges(by_column, {}, 0))
    settled = {each[:2] for each in decided}
    standing = [
        each
        for each in verdicts
        if (each[0], each[1]) not in settled and not state.marks.view[each[0], 0] & REMOVED
    ]

    def cells(texts: Iterable[str | None], offset: int = 0) -> Cells:
        found = [
            (row, column, state.vocabularies[column].intern(text) + offset)
            for (row, column, *_), text in zip(standing, texts, strict=True)
            if text is not None
        ]
        return Cells(*np.array(found, np.int64).reshape(-1, 3).T)

    flagged = Cells(*np.array([each[:2] for each in standing], np.int64).reshape(-1, 2).T)
    state.repair(
        Repairs(cells(each[2] for each in standing), cells((each[3] for each in standing), 1), flagged)
    )
    state.inherited = True
