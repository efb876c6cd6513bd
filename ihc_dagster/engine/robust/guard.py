"""A repair never breaks a rule that held."""

import numpy as np

from ihc_dagster.engine.coded.arrays import UNKNOWN, Ints, Mask
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.detection.pairs import DependencyIndex
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.scoring.verdicts import Verdicts, outcome
from ihc_dagster.engine.state import State


def refuse_violations(state: State, rows: Ints, verdicts: dict[int, Verdicts]) -> None:
    """Try the repairs on the table, and take back those that put a row in a new violation."""
    rules, table = (
        [each for each in enumerate(rulebook(state).constraints) if not each[1].refuted()],
        state.repaired,
    )
    if not rules:
        return
    before, evidence, observed = table.cells[rows], state.counted.cells[rows], state.canonical.cells[rows]

    def put(values: Ints) -> None:
        places, columns = np.nonzero(values != table.cells[rows])
        table.set(rows[places], columns, values[places, columns])

    try:
        refused = first_try = True
        while refused:
            refused, values = False, outcome(state, rows, verdicts)
            repaired = (values != evidence) & (values != observed)
            # A known error that is still there contradicts nothing.
            put(np.where((evidence == UNKNOWN) & ~repaired, UNKNOWN, values))
            for number, rule in rules:
                suspects = rows[repaired[:, rule.reads].any(axis=1)]
                suspects = suspects[rule.violations(table, suspects) > 0]
                if not len(suspects) or not len(suspects := suspects[_held(state, rule, suspects)]):
                    continue
                if (
                    first_try
                    and rule.dependent in verdicts
                    and _align(state, rule, suspects, verdicts[rule.dependent])
                ):
                    refused = True
                    continue
                for attribute in verdicts.keys() & rule.reads:
                    found = verdicts[attribute]
                    breaking = found.applied & np.isin(found.rows, suspects)
                    found.applied[breaking], found.refusal[breaking] = False, number
                    refused |= bool(breaking.any())
            first_try = False
    finally:
        put(before)


def _held(state: State, rule: Constraint, rows: Ints) -> Mask:
    """Whether the rule held for these repaired rows in the data as it came."""
    held: Mask = rule.violations(state.counted, rows, state.canonical.cells[rows]) == 0
    index = rule.index(state.counted) if rule.pair else None
    if isinstance(index, DependencyIndex):
        # Taking a side in a group that was split already breaks nothing.
        _, agree, disagree = index.standing(rows, state.repaired.cells[rows])
        held &= (agree == 0) | (disagree == 0)
    return held


def _align(state: State, rule: Constraint, rows: Ints, found: Verdicts) -> bool:
    """Guesses within one group must agree: each takes the group's leading value, if it is sure enough."""
    index = rule.index(state.repaired)
    assert isinstance(index, DependencyIndex)
    cells = np.flatnonzero(found.applied & np.isin(found.rows, rows))
    leaders = index.leaders(found.rows[cells])
    chances = (found.chances[cells] * (found.candidates[cells] == leaders[:, None])).sum(axis=1)
    moved = (leaders != found.best[cells]) & (chances >= found.floor[cells])
    found.best[cells[moved]], found.confidence[cells[moved]] = leaders[moved], chances[moved]
    found.counts[cells[moved]] = 0  # They were those of the other value.
    return bool(moved.any())
