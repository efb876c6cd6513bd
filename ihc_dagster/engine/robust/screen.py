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


@kernel
def _hash_cases(values: Ints, columns: Ints) -> Ints:
    keys = np.zeros(len(values), np.int64)
    for row in range(len(values)):
        for column in columns:
            keys[row] = mix(keys[row], values[row, column])
    return keys


def distinct_cases(attribute: Attribute, rows: Ints, values: Ints) -> tuple[Ints, Ints]:
    """Group the cells that the first look sees alike. Return each case's first cell, and each cell's case."""
    structure = attribute.structure
    read = sorted(
        {attribute.place, *structure.wordy, *(c for context in structure.contexts for c in context)}
    )
    keys = _hash_cases(values, np.array(read, np.int64))
    return factorize(keys + attribute.state.canonical.cells[rows, attribute.place])


@inlined
def _rows_against(fellows: int, blank: bool) -> float:
    """Return the rows that a rival must exceed. A mistake may well be made a few times over."""
    if blank:
        return fellows / RARER
    return fellows * (RARER if fellows > REPEATS else 1.0)


@kernel
def _outvoted(agreeing: Ints, totals: Ints, leading: Floats, blank: Mask, order: Ints, unheard: Mask) -> Mask:
    """Hear the groups from the purest down, until one goes against the cell or clearly bears it out."""
    found = unheard.copy()
    for cell in range(len(found)):
        for group in order:
            fellows, led = max(agreeing[cell, group] - 1, 0), leading[cell, group]
            rivals = led if blank[cell] or led > agreeing[cell, group] or not fellows else 0
            if agreeing[cell, group] == totals[cell, group] == 1:
                continue
            if rivals > _rows_against(fellows, blank[cell]):
                found[cell] = True
                break
            if fellows > 1 and 2 * fellows > totals[cell, group]:
                found[cell] = False
                break
    return found


def outvoted(attribute: Attribute, values: Ints) -> Mask:
    """Tell which cells are far rarer in a group than its leading value, or are blank among values."""
    counts, own = attribute.counts, values[:, attribute.place]
    groups, blank = counts.groups(values), own == MISSING
    order = np.argsort(-context_fact(attribute.structure, "purity"), kind="stable")
    seldom_blank = RARER * attribute.frequencies[MISSING] < attribute.rows
    tallies = counts.of(groups, own), counts.totals(groups), counts.leaders(groups)[1]
    return _outvoted(*tallies, blank, order, blank & seldom_blank)


def misspelled(attribute: Attribute, codes: Ints) -> Mask:
    """Tell which values have a more frequent neighbour. Any amount is well spelled."""
    asked = codes > MISSING
    if attribute.structure.measurement:
        asked &= np.isnan(attribute.vocabulary.numbers[codes])
    neighbours = attribute.lexicon.neighbours(codes[asked])
    their_rows = attribute.frequencies[neighbours] * (neighbours > MISSING)
    rows = attribute.frequencies[codes[asked]]
    asked[asked] = their_rows.max(axis=1) > np.where(rows > 2 * REPEATS, 2 * rows, rows)
    return np.asarray(asked)


def misplaced(attribute: Attribute, codes: Ints) -> Mask:
    """Tell which values are far more frequent in another column."""
    return rows_elsewhere(attribute.state, attribute.place, codes) > RARER * attribute.frequencies[codes]


def suspect(attribute: Attribute, rows: Ints, values: Ints) -> Mask:
    """Tell which cells may be wrong, if their rows hold these values."""
    state, own = attribute.state, values[:, attribute.place]
    if state.settings.known_errors is not None:
        return state.marked(rows, attribute.place, KNOWN_ERROR)
    firsts, places = factorize(own)
    found = (misspelled(attribute, own[firsts]) | misplaced(attribute, own[firsts]))[places]
    found |= outvoted(attribute, values)
    if attribute.structure.measurement:
        found &= np.isnan(attribute.vocabulary.numbers[own])
    return np.asarray(found)
