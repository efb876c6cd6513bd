"""The cheap test that picks the cells which are worth a judge's time."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.hashing import factorize, mix
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.profile import RARER, context_fact
from ihc_dagster.engine.robust.lexicon import rows_elsewhere
from ihc_dagster.engine.state import KNOWN_ERROR

REPEATS = 3
"""A value with no more rows than this is a suspect beside any more frequent one."""
ESTABLISHED_ROWS = 4
"""From so many rows in each of its groups, a value may be too well established to be a suspect."""


@kernel
def _hash_cases(values: Ints, columns: Ints) -> Ints:
    keys = np.zeros(len(values), np.int64)
    for row in range(len(values)):
        for column in columns:
            keys[row] = mix(keys[row], values[row, column])
    return keys


def distinct_cases(attribute: Attribute, rows: Ints, values: Ints) -> tuple[Ints, Ints]:
    """Group the cells that the first pass sees alike. Return each case's first cell, and each cell's case."""
    structure = attribute.structure
    columns = sorted({attribute.column, *structure.wordy, *structure.context_columns})
    keys = _hash_cases(values, np.array(columns, np.int64))
    # Known errors all have one counted code, so the canonical code tells them apart.
    return factorize(keys + attribute.state.canonical.cells[rows, attribute.column])


@inlined
def _rows_against(support: int, blank: bool) -> float:
    """Return the rows that a rival must exceed. A mistake may well be made a few times over."""
    if blank:
        return support / RARER
    return support * (RARER if support > REPEATS else 1.0)


@kernel
def _outvoted(
    agreeing: Ints, totals: Ints, leader_support: Floats, blank: Mask, order: Ints, by_default: Mask
) -> Mask:
    """Consult each cell's groups in `order`, until one goes against it or clearly bears it out.

    The counts are [cells, contexts], and include the cell. If no group does either, `by_default` holds.
    """
    is_outvoted = by_default.copy()
    for cell in range(len(is_outvoted)):
        for group in order:
            support = max(agreeing[cell, group] - 1, 0)  # Without the cell.
            leader_rows = leader_support[cell, group]
            another_leads = blank[cell] or leader_rows > agreeing[cell, group] or not support
            rivals = leader_rows if another_leads else 0
            if agreeing[cell, group] == totals[cell, group] == 1:
                continue  # The cell is alone in this group.
            if rivals > _rows_against(support, blank[cell]):
                is_outvoted[cell] = True
                break
            if support > 1 and 2 * support > totals[cell, group]:
                is_outvoted[cell] = False
                break
    return is_outvoted


def outvoted(attribute: Attribute, values: Ints) -> Mask:
    """Tell which cells are far rarer in a group than its leading value, or are blank among values."""
    counts = attribute.counts
    codes = values[:, attribute.column]
    groups = counts.groups(values)
    blank = codes == MISSING
    purest_first = np.argsort(-context_fact(attribute.structure, "purity"), kind="stable")
    seldom_blank = RARER * attribute.frequencies[MISSING] < attribute.row_count
    _, leader_rows = counts.leaders(groups)
    agreeing = counts.of(groups, codes)
    return _outvoted(agreeing, counts.totals(groups), leader_rows, blank, purest_first, blank & seldom_blank)


def misspelled(attribute: Attribute, codes: Ints) -> Mask:
    """Tell which values have a more frequent neighbour. Any amount is well spelled."""
    eligible = codes > MISSING
    if attribute.structure.measurement:
        eligible &= np.isnan(attribute.vocabulary.numbers[codes])
    neighbours = attribute.lexicon.neighbours(codes[eligible])
    neighbour_rows = attribute.frequencies[neighbours] * (neighbours > MISSING)
    rows = attribute.frequencies[codes[eligible]]
    rows_to_exceed = np.where(rows > 2 * REPEATS, 2 * rows, rows)
    has_neighbour = np.zeros(len(codes), bool)
    has_neighbour[eligible] = neighbour_rows.max(axis=1) > rows_to_exceed
    return has_neighbour


def misplaced(attribute: Attribute, codes: Ints) -> Mask:
    """Tell which values are far more frequent in another column."""
    return rows_elsewhere(attribute.state, attribute.column, codes) > RARER * attribute.frequencies[codes]


def _has_stood_trial(attribute: Attribute, codes: Ints) -> Mask:
    """Tell which values had most of their rows in earlier batches, and have seldom been doubted there."""
    state = attribute.state
    column = attribute.column
    batch_codes = state.counted.cells[state.batch_start :, column]
    batch_rows = np.bincount(batch_codes[batch_codes > MISSING], minlength=len(attribute.frequencies))[codes]
    earlier_rows = attribute.frequencies[codes] - batch_rows
    doubted_rows = np.zeros(len(codes), np.int64)
    for counts in (state.repair_counts[column].view, state.suggestion_counts[column].view):
        doubted_rows[codes < len(counts)] += counts[codes[codes < len(counts)]]
    return np.asarray((earlier_rows > batch_rows) & (earlier_rows > RARER * doubted_rows))


def established(attribute: Attribute, values: Ints) -> Mask:
    """Tell which cells repeat a value that earlier batches have let pass, in groups where it is at home.

    Stray errors are rarer in a group than in the column, and a typo stands in the groups of the value that
    was meant. In a long table most suspects are neither, like the rare shop `Horru Foods` beside the frequent
    `Horra Foods`. Without this test, every batch would judge them again.
    """
    counts = attribute.counts
    codes = values[:, attribute.column]
    groups = counts.groups(values)
    is_known = groups >= 0
    agreeing = counts.of(groups, codes)
    column_share = attribute.frequencies[codes.clip(MISSING)] / attribute.row_count
    totals = counts.totals(groups)
    is_at_home = (agreeing >= ESTABLISHED_ROWS) & (agreeing > column_share[:, None] * totals)
    is_established = (codes > MISSING) & is_known.any(axis=1) & (is_at_home | ~is_known).all(axis=1)
    is_established &= _has_stood_trial(attribute, codes.clip(MISSING))

    cells = np.flatnonzero(is_established)
    for neighbour in attribute.lexicon.neighbours(codes[cells]).T:
        neighbour_rows = counts.of(groups[cells], neighbour)
        outnumbers = neighbour_rows > agreeing[cells]
        is_always_ahead = (outnumbers | ~is_known[cells]).all(axis=1)
        fills_a_group = (outnumbers & (RARER * neighbour_rows > totals[cells])).any(axis=1)
        is_established[cells] &= (neighbour == MISSING) | ~(is_always_ahead | fills_a_group)
    return np.asarray(is_established)


def suspect(attribute: Attribute, rows: Ints, values: Ints, was_doubted: Mask) -> Mask:
    """Tell which cells may be wrong, if their rows hold these values.

    Args:
        was_doubted: The cell has had a repair or a suggestion, so being established does not clear it.
    """
    state = attribute.state
    codes = values[:, attribute.column]
    if state.settings.known_errors is not None:
        return state.marked(rows, attribute.column, KNOWN_ERROR)
    firsts, value_of_cell = factorize(codes)
    is_suspect = (misspelled(attribute, codes[firsts]) | misplaced(attribute, codes[firsts]))[value_of_cell]
    is_suspect |= outvoted(attribute, values)
    if attribute.structure.measurement:
        is_suspect &= np.isnan(attribute.vocabulary.numbers[codes])
    undoubted = np.flatnonzero(is_suspect & ~was_doubted)
    is_suspect[undoubted] = ~established(attribute, values[undoubted])
    return np.asarray(is_suspect)
