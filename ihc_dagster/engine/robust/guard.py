"""The last check of a batch's repairs: none may break a rule that its row kept before."""

import numpy as np

from ihc_dagster.engine.coded.arrays import UNKNOWN, Ints, Mask
from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.detection.pairs import DependencyIndex
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.scoring.verdicts import Verdicts, rows_after
from ihc_dagster.engine.state import State


def refuse_violations(state: State, rows: Ints, verdicts: dict[int, Verdicts]) -> None:
    """Try the repairs on the table, and take back those that put a row in a new violation.

    Taking one back may make another break a rule, so this repeats until no verdict changes. The repairs are
    written to `state.repaired` for the rules' indexes to see, and are always undone.
    """
    rules = [rule for rule in rulebook(state).constraints if not rule.refuted()]
    if not rules:
        return
    before = state.repaired.cells[rows]
    try:
        changed = _try_repairs(state, rows, verdicts, rules, may_align=True)
        while changed:
            changed = _try_repairs(state, rows, verdicts, rules, may_align=False)
    finally:
        _overwrite(state.repaired, rows, before)


def _overwrite(table: CodedTable, rows: Ints, values: Ints) -> None:
    positions, columns = np.nonzero(values != table.cells[rows])
    table.set(rows[positions], columns, values[positions, columns])


def _try_repairs(
    state: State, rows: Ints, verdicts: dict[int, Verdicts], rules: list[Constraint], *, may_align: bool
) -> bool:
    """Check each rule once, and tell whether any verdict has changed."""
    counted = state.counted.cells[rows]
    values = rows_after(state, rows, verdicts)
    repaired = (values != counted) & (values != state.canonical.cells[rows])
    # A known error that is still there contradicts nothing.
    _overwrite(state.repaired, rows, np.where((counted == UNKNOWN) & ~repaired, UNKNOWN, values))

    changed = False
    for rule in rules:
        breaking = _newly_breaking(state, rule, rows[repaired[:, rule.reads].any(axis=1)])
        if not len(breaking):
            continue
        if (
            may_align
            and rule.dependent in verdicts
            and _align(state, rule, breaking, verdicts[rule.dependent])
        ):
            changed = True
            continue
        for column in verdicts.keys() & rule.reads:
            column_verdicts = verdicts[column]
            refused = column_verdicts.applied & np.isin(column_verdicts.rows, breaking)
            column_verdicts.applied[refused] = False
            column_verdicts.refusal[refused] = rule.number
            changed |= bool(refused.any())
    return changed


def _newly_breaking(state: State, rule: Constraint, repaired_rows: Ints) -> Ints:
    breaking = repaired_rows[rule.violations(state.repaired, repaired_rows) > 0]
    return breaking[_kept_before(state, rule, breaking)] if len(breaking) else breaking


def _kept_before(state: State, rule: Constraint, rows: Ints) -> Mask:
    """Tell which of these repaired rows kept the rule as they came."""
    kept: Mask = rule.violations(state.counted, rows, state.canonical.cells[rows]) == 0
    index = rule.index(state.counted) if rule.pair else None
    if isinstance(index, DependencyIndex):
        # Taking a side in a group that was split already breaks nothing.
        _, agreeing, disagreeing = index.agreement(rows, state.repaired.cells[rows])
        kept &= (agreeing == 0) | (disagreeing == 0)
    return kept


def _align(state: State, rule: Constraint, rows: Ints, verdicts: Verdicts) -> bool:
    """Make the guesses within a dependency's group agree, and tell whether any has changed.

    Each takes the group's leading value, if that candidate is likely enough too.
    """
    index = rule.index(state.repaired)
    assert isinstance(index, DependencyIndex)
    cells = np.flatnonzero(verdicts.applied & np.isin(verdicts.rows, rows))
    leaders = index.leaders(verdicts.rows[cells])
    chances = (verdicts.chances[cells] * (verdicts.candidates[cells] == leaders[:, None])).sum(axis=1)
    moves = (leaders != verdicts.best[cells]) & (chances >= verdicts.threshold[cells])
    verdicts.best[cells[moves]] = leaders[moves]
    verdicts.confidence[cells[moves]] = chances[moves]
    verdicts.counts[cells[moves]] = 0  # They were those of the other candidate.
    return bool(moves.any())
