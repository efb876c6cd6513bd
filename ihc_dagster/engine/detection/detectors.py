"""The detectors, and the stage that runs them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from ihc_dagster.engine.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.detection.expected import across_rows
from ihc_dagster.engine.detection.pairs import DependencyIndex
from ihc_dagster.engine.detection.revisit import rows_in_scope
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Arrival, Detections, Flags
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import DECIDED, KNOWN_ERROR, State


class Detector(Protocol):
    def __call__(self, state: State, rows: Ints, /) -> Iterable[Flags]:
        """The suspect cells among the rows of `state.evidence`."""


def nulls(state: State, rows: Ints) -> Iterator[Flags]:
    missing = state.evidence.cells[rows] == MISSING
    for column in np.flatnonzero(missing.any(axis=0)).tolist():
        yield Flags(column, rows[missing[:, column]], "it is missing")


def violations(state: State, rows: Ints) -> Iterator[Flags]:
    """Every attribute of a violated constraint.

    For the robust model one stray value does not put the whole group of a dependency in doubt.
    """
    for constraint in rulebook(state):
        index = constraint.index(state.evidence) if state.robust and constraint.pair else None
        if isinstance(index, DependencyIndex):
            violating = rows[index.dissenters(rows)]
        else:
            violating = rows[constraint.violations(state.evidence, rows) > 0]
        for column in constraint.columns:
            yield Flags(column, violating, constraint.reason)


def known_errors(state: State, rows: Ints) -> Iterator[Flags]:
    """The paper's Perfect Detector."""
    known = state.marks.view[rows] & KNOWN_ERROR > 0
    for column in np.flatnonzero(known.any(axis=0)).tolist():
        yield Flags(column, rows[known[:, column]], "it is a known error", certain=True)


def detect(state: State, arrival: Arrival, runner: Runner, extra: Sequence[Detector]) -> Detections:
    detectors: list[Detector] = [*([] if state.robust else [nulls]), violations, across_rows, *extra]
    if state.settings.known_errors is not None:
        detectors = [known_errors]
    rows = rows_in_scope(state, arrival, runner)
    flags = (flags for detector in detectors for flags in detector(state, rows))
    return Detections(rows, [found for found in flags if len(found.rows)])


def flagged_cells(state: State, rows: Ints, flags: Iterable[Flags]) -> Mask:
    """[rows, columns]: the cells that are flagged and that no person has decided."""
    flagged = np.zeros((len(rows), len(state.columns)), bool)
    for found in flags:
        flagged[np.searchsorted(rows, found.rows), found.column] = True
    return np.asarray(flagged & (state.marks.view[rows] & DECIDED == 0))
