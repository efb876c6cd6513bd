"""Which old rows a batch looks at again.

The paper's `ihc-re` looks at all of them. The robust model looks at a number that follows the batch,
not the history: the rows whose evidence has changed enough to change a verdict.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask, distinct, union
from ihc_dagster.engine.coded.hashing import factorize
from ihc_dagster.engine.coded.table import in_chunks
from ihc_dagster.engine.detection.detectors import whole_scope
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Cells, EncodedBatch
from ihc_dagster.engine.robust.sources import VOTERS, sources
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Counts

TABLE_GROWTH = 3
"""A row is due each time the table has grown by this factor since it came."""
GROUP_GROWTH, SETTLED_GROUP = 1.4, 50
"""A group's minority is due each time the group has grown by this factor, until it has this many rows."""
SWEEP_ROWS = 500
"""Besides, each batch takes this many old rows in turn, which keeps small tables wholly up to date."""
GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Steps of this share spread evenly over a table, however it grows."""
RECENT_ROWS = 16
LOOK_BACK_ROWS, LOOK_BACK_BATCHES = 100_000, 3
"""A new dependency is tried on so many of the latest rows. Earlier ones meet it when they are next due."""


def rows_in_scope(state: State, arrival: EncodedBatch, runner: Runner) -> Ints:
    start, stop = state.batch_start, len(state)
    inherited = [rows.view for rows in state.doubted] if state.inherited and start < stop else []
    if not (state.strategy.revisits and state.strategy.incremental and start):
        return union(whole_scope(state), *(inherited if state.strategy.sees_history else []))
    due = [
        np.arange(start, stop),
        *inherited,
        _contradicted_repairs(state),
        rulebook(state).rows_under_new_terms(),
    ]
    if start < stop:
        offset = int(state.batch * GOLDEN_RATIO % 1 * start)
        due.append((offset + np.arange(min(SWEEP_ROWS, start))) % start)
        while (start := start // TABLE_GROWTH) < (stop := stop // TABLE_GROWTH) or start:
            due.append(np.arange(start, stop))
    jobs = dict.fromkeys(state.structures, (arrival.decisions,))
    return union(*due, *runner.map(_rows_with_news, state, jobs).values())


def _crossed(before: Ints, after: Ints) -> Mask:
    """Where a count has passed a power of `GROUP_GROWTH`."""
    steps = np.floor(np.log(np.maximum([before, after], 1)) / np.log(GROUP_GROWTH))
    return np.asarray((steps[0] < steps[1]) & (before > 0) & (before < SETTLED_GROUP))


def _unsettled(state: State, counts: Counts, place: int, rows: Ints) -> Ints:
    """The rows that are repaired, or that differ from their group's leading value."""
    values = state.counted.cells[rows]
    leaders = counts.leaders(counts.groups(values)[:, place])[0]
    own = values[:, counts.target]
    return np.asarray(
        rows[((own != leaders) & (leaders > 0)) | (state.repaired.cells[rows, counts.target] != own)]
    )


def _shrunk(counts: Counts, place: int, departed: Ints) -> Ints:
    """One of the removed rows for each group that has lost enough of them to change a verdict."""
    groups = counts.groups(departed)[:, place]
    first, members = factorize(groups)
    left, lost = counts.totals(groups[first]), np.bincount(members)
    return np.asarray(departed[first[_crossed(left, left + lost) | (left + lost >= GROUP_GROWTH * left)]])


def _rows_with_news(state: State, attribute: int, decisions: Cells) -> Ints:
    structure = state.structures[attribute]
    counts, observed = state.counts(attribute, structure.contexts), state.canonical.cells
    new = observed[state.batch_start :]
    groups = counts.groups(new)
    totals, own = counts.totals(groups), counts.of(groups, new[:, attribute])
    decided = decisions.rows[decisions.columns == attribute]
    due = []
    if found := sources(state, attribute, structure):  # Any new vote may tip its group.
        timeline = state.timeline(found.context)
        due.append(timeline.members(distinct(timeline.groups(new)), VOTERS)[1])
    if len(decided):
        doubted = state.doubted[attribute].view
        alike = doubted[np.isin(observed[doubted, attribute], observed[decided, attribute])]
        repaired = state.repaired.cells[alike, attribute] != observed[alike, attribute]
        due += [decided, alike[repaired | (state.suggested.view[alike, attribute] > 0)]]
    for place in np.flatnonzero(structure.determines).tolist():
        context = structure.contexts[place]
        if structure.batch == state.batch - 1 and context not in structure.known_before:
            first_due = max(state.batch_start - max(LOOK_BACK_ROWS, LOOK_BACK_BATCHES * len(new)), 0)
            due += [
                _unsettled(state, counts, place, rows) for rows in in_chunks(first_due, state.batch_start)
            ]
            continue
        timeline = state.timeline(context)
        first, members = factorize(groups[:, place])
        added = np.bincount(members)
        grown = timeline.groups(new[first[_crossed(totals[first, place] - added, totals[first, place])]])
        # A value that starts to repeat in a group may be a change in the world, or a new majority.
        minor = (own[:, place] > 1) & (own[:, place] <= totals[:, place] // 2 + 1)
        touched = timeline.groups(new[minor])
        owner, recent = timeline.members(touched, RECENT_ROWS)
        recent = recent[observed[recent, attribute] == new[minor, attribute][owner]]
        overtaking = distinct(touched[(2 * own[:, place] >= totals[:, place])[minor]])
        members = timeline.members(union(grown, overtaking))[1]
        rows = np.concatenate((members, recent))
        due.append(_unsettled(state, counts, place, rows[rows < state.batch_start]))
        if len(decided):
            due.append(timeline.members(timeline.groups(observed[decided]))[1])
        if len(state.departed):
            shrunk = timeline.groups(_shrunk(counts, place, state.departed))
            due.append(_unsettled(state, counts, place, timeline.members(shrunk)[1]))
    return union(*due)


def _contradicted_repairs(state: State) -> Ints:
    """Repaired rows that break a rule only now that the new rows have come."""
    new, due = np.arange(state.batch_start, len(state)), []
    for constraint in rulebook(state):
        if constraint.pair is None:
            continue
        now, unrepaired = (constraint.violations(table, new) > 0 for table in (state.repaired, state.counted))
        if (now & ~unrepaired).any():
            columns = constraint.columns
            rows = union(*(state.doubted[column].view for column in columns))
            repaired = rows[(state.repaired.cells[rows] != state.counted.cells[rows])[:, columns].any(axis=1)]
            breaking = constraint.violations(state.repaired, repaired) > 0
            due.append(repaired[breaking & (constraint.violations(state.counted, repaired) == 0)])
    return union(*due)
