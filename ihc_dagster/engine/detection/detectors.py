"""The detectors, and the stage that runs them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Detections, Flags
from ihc_dagster.engine.state import DECIDED, KNOWN_ERROR, State


class Detector(Protocol):
    """Anything that flags cells. Add one to the `METHOD` of `robust/` or `paper/`."""

    def __call__(self, state: State, rows: Ints, /) -> Iterable[Flags]:
        """Yield the suspect cells among these rows of `state.counted`."""


def nulls(state: State, rows: Ints) -> Iterator[Flags]:
    """Flag every missing cell."""
    missing = state.counted.cells[rows] == MISSING
    for column in np.flatnonzero(missing.any(axis=0)).tolist():
        yield Flags(column, rows[missing[:, column]], "it is missing")


def violations(state: State, rows: Ints) -> Iterator[Flags]:
    """Flag every attribute of a violated constraint."""
    for constraint in rulebook(state):
        yield from _flags(constraint, rows[constraint.violations(state.counted, rows) > 0])


def minority_violations(state: State, rows: Ints) -> Iterator[Flags]:
    """Flag as `violations` does, but spare the clear majority of a dependency's group."""
    for constraint in rulebook(state):
        yield from _flags(constraint, constraint.culprits(state.counted, rows))


def _flags(constraint: Constraint, rows: Ints) -> Iterator[Flags]:
    return (Flags(column, rows, constraint.reason, ruled=True) for column in constraint.columns)


def known_errors(state: State, rows: Ints) -> Iterator[Flags]:
    """Flag the cells that the user has listed. This is the paper's Perfect Detector."""
    known = state.marks.view[rows] & KNOWN_ERROR > 0
    for column in np.flatnonzero(known.any(axis=0)).tolist():
        yield Flags(column, rows[known[:, column]], "it is a known error", certain=True)


def whole_scope(state: State, *_: object) -> Ints:
    """Return the batch's rows, and every old row under a strategy that revisits them."""
    has_new_rows = state.batch_start < len(state)
    revisits = state.strategy.revisits and (has_new_rows or state.strategy.incremental)
    return np.arange(0 if revisits else state.batch_start, len(state))


def detect(state: State, rows: Ints, detectors: Sequence[Detector]) -> Detections:
    """Run the detectors on these rows. If errors are known, those alone are flagged."""
    if state.settings.known_errors is not None:
        detectors = [known_errors]
    flags = (flags for detector in detectors for flags in detector(state, rows))
    return Detections(rows, [flag for flag in flags if len(flag.rows)])


def flagged_cells(state: State, rows: Ints, flags: Iterable[Flags]) -> Mask:
    """Return [rows, columns]: the cells that are flagged and that no person has decided."""
    flagged = np.zeros((len(rows), len(state.columns)), bool)
    for flag in flags:
        flagged[np.searchsorted(rows, flag.rows), flag.column] = True
    return np.asarray(flagged & (state.marks.view[rows] & DECIDED == 0))
