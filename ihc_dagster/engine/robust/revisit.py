"""Chooses the old rows that a batch judges again.

The paper's `ihc-re` takes all of them. The robust method takes a number that follows the size of the batch,
and not that of the history: the rows whose evidence has changed enough to change a verdict.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask, distinct, union
from ihc_dagster.engine.coded.hashing import factorize
from ihc_dagster.engine.coded.table import in_chunks
from ihc_dagster.engine.detection.detectors import whole_scope
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Cells, EncodedBatch
from ihc_dagster.engine.robust.reporters import VOTERS, find_reporters
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Counts
from ihc_dagster.engine.statistics.group_index import GroupIndex

TABLE_GROWTH = 3
"""A row is revisited each time the table has grown by this factor since it came."""
GROUP_GROWTH = 1.4
"""A group's minority is revisited each time the group has grown by this factor."""
SETTLED_GROUP = 50
"""From this many rows on, a group's growth alone brings no revisit."""
SWEEP_ROWS = 500
"""Besides, each batch takes this many old rows in turn, which keeps small tables wholly up to date."""
GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Steps of this share spread evenly over a table, however it grows."""
RECENT_ROWS = 16
"""So many of a group's latest rows are searched for a minority value that has come again."""
LOOK_BACK_ROWS = 100_000
LOOK_BACK_BATCHES = 3
"""A new dependency is tried on the longer of these stretches. Earlier rows meet it at their next revisit."""


def rows_in_scope(state: State, encoded: EncodedBatch, runner: Runner) -> Ints:
    """Return the batch's rows and the old rows to judge again, sorted."""
    strategy = state.strategy
    has_new_rows = state.batch_start < len(state)
    # The first batch after an upgrade judges all the repairs of the earlier version.
    inherited = [rows.view for rows in state.doubted] if state.inherited and has_new_rows else []
    if not (strategy.revisits and strategy.incremental and state.batch_start):
        return union(whole_scope(state), *inherited) if strategy.sees_history else whole_scope(state)

    parts = [
        np.arange(state.batch_start, len(state)),
        *inherited,
        _contradicted_repairs(state),
        rulebook(state).rows_under_toggled_rules(),
    ]
    if has_new_rows:
        parts.append(_swept_rows(state))
        parts += _outgrown_rows(state)
    jobs = dict.fromkeys(state.structures, (encoded.decisions,))
    parts += runner.map(_rows_with_new_evidence, state, jobs).values()
    return union(*parts)


def _swept_rows(state: State) -> Ints:
    old_rows = state.batch_start
    offset = int(state.batch * GOLDEN_RATIO % 1 * old_rows)
    return (offset + np.arange(min(SWEEP_ROWS, old_rows))) % old_rows


def _outgrown_rows(state: State) -> list[Ints]:
    """Return the rows that came when the table had a third of the batch's row numbers, a ninth, and so on."""
    parts = []
    start, stop = state.batch_start, len(state)
    while stop:
        start //= TABLE_GROWTH
        stop //= TABLE_GROWTH
        parts.append(np.arange(start, stop))
    return parts


def _contradicted_repairs(state: State) -> Ints:
    """Return the repaired rows that break a rule only now that the new rows have come."""
    new_rows = np.arange(state.batch_start, len(state))
    parts = []
    for rule in rulebook(state):
        if rule.pair is None:
            continue
        with_repairs = rule.violations(state.repaired, new_rows) > 0
        without_repairs = rule.violations(state.counted, new_rows) > 0
        if (with_repairs & ~without_repairs).any():
            doubted = union(*(state.doubted[column].view for column in rule.columns))
            differs = state.repaired.cells[doubted] != state.counted.cells[doubted]
            repaired = doubted[differs[:, rule.columns].any(axis=1)]
            breaking = rule.violations(state.repaired, repaired) > 0
            parts.append(repaired[breaking & (rule.violations(state.counted, repaired) == 0)])
    return union(*parts)


def _rows_with_new_evidence(state: State, column: int, decisions: Cells) -> Ints:
    """Return the rows whose cell in this column is affected by new rows, decisions or removals."""
    structure = state.structures[column]
    counts = state.counts(column, structure.contexts)
    new_values = state.canonical.cells[state.batch_start :]
    groups = counts.groups(new_values)
    totals = counts.totals(groups)
    support = counts.of(groups, new_values[:, column])
    decided = decisions.rows[decisions.columns == column]

    parts = []
    reporters = find_reporters(state, column, structure)
    if reporters:  # Any new vote may tip its group.
        index = state.group_index(reporters.context)
        parts.append(index.rows(distinct(index.groups(new_values)), VOTERS))
    if len(decided):
        parts += [decided, _doubted_like(state, column, decided)]

    for number in np.flatnonzero(structure.determines).tolist():
        context = structure.contexts[number]
        if structure.batch == state.batch - 1 and context not in structure.earlier_dependencies:
            look_back = max(LOOK_BACK_ROWS, LOOK_BACK_BATCHES * len(new_values))
            for rows in in_chunks(max(state.batch_start - look_back, 0), state.batch_start):
                parts.append(_unsettled(state, counts, number, rows))
            continue
        index = state.group_index(context)
        rows = _in_shifted_groups(
            state, column, index, groups[:, number], totals[:, number], support[:, number]
        )
        parts.append(_unsettled(state, counts, number, rows))
        if len(decided):
            parts.append(index.rows(index.groups(state.canonical.cells[decided])))
        if len(state.removed_values):
            shrunk = index.groups(_of_shrunk_groups(counts, number, state.removed_values))
            parts.append(_unsettled(state, counts, number, index.rows(shrunk)))
    return union(*parts)


def _doubted_like(state: State, column: int, decided: Ints) -> Ints:
    """Return the repaired or suggested cells that came with the same value as a decided one."""
    canonical = state.canonical.cells
    doubted = state.doubted[column].view
    alike = doubted[np.isin(canonical[doubted, column], canonical[decided, column])]
    repaired = state.repaired.cells[alike, column] != canonical[alike, column]
    return np.asarray(alike[repaired | (state.suggested.view[alike, column] > 0)])


def _in_shifted_groups(
    state: State, column: int, index: GroupIndex, groups: Ints, totals: Ints, support: Ints
) -> Ints:
    """Return the old rows of the groups whose balance the batch has shifted.

    The arrays are by new row, for one context: its group, that group's rows, and those that share its value.
    """
    canonical = state.canonical.cells
    new_values = canonical[state.batch_start :]
    firsts, group_of_row = factorize(groups)
    added = np.bincount(group_of_row)
    has_grown = _crossed_growth_step(totals[firsts] - added, totals[firsts])
    grown_groups = index.groups(new_values[firsts[has_grown]])

    # A minority value that repeats in its group may be a change in the world, or a new majority.
    in_minority = (support > 1) & (support <= totals // 2 + 1)
    minority_groups = index.groups(new_values[in_minority])
    owner, recent = index.members(minority_groups, RECENT_ROWS)
    recent_alike = recent[canonical[recent, column] == new_values[in_minority, column][owner]]
    overtaken_groups = distinct(minority_groups[(2 * support >= totals)[in_minority]])

    rows = np.concatenate((index.rows(union(grown_groups, overtaken_groups)), recent_alike))
    return np.asarray(rows[rows < state.batch_start])


def _crossed_growth_step(before: Ints, after: Ints) -> Mask:
    """Tell where the size of an unsettled group has passed a power of `GROUP_GROWTH`."""
    step_before, step_after = np.floor(np.log(np.maximum([before, after], 1)) / np.log(GROUP_GROWTH))
    return np.asarray((step_before < step_after) & (before > 0) & (before < SETTLED_GROUP))


def _unsettled(state: State, counts: Counts, context_number: int, rows: Ints) -> Ints:
    """Return those of the rows that are repaired, or that differ from their group's leading value."""
    values = state.counted.cells[rows]
    leaders, _ = counts.leaders(counts.groups(values)[:, context_number])
    codes = values[:, counts.target]
    is_stray = (codes != leaders) & (leaders > MISSING)
    is_repaired = state.repaired.cells[rows, counts.target] != codes
    return np.asarray(rows[is_stray | is_repaired])


def _of_shrunk_groups(counts: Counts, context_number: int, removed_values: Ints) -> Ints:
    """Return one of the removed rows for each group that has lost enough of them to change a verdict."""
    groups = counts.groups(removed_values)[:, context_number]
    firsts, group_of_row = factorize(groups)
    after = counts.totals(groups[firsts])
    before = after + np.bincount(group_of_row)
    has_shrunk = _crossed_growth_step(after, before) | (before >= GROUP_GROWTH * after)
    return np.asarray(removed_values[firsts[has_shrunk]])
