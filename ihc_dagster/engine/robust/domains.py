"""The domains stage of the robust method: pick the suspect cells, and list what each might hold."""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, OTHER, Ints, Mask
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.records import Domain, Domains, StageOutputs, Suspects
from ihc_dagster.engine.robust import screen
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.words import WordCounts
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.ragged import PAD, domain_of
from ihc_dagster.engine.state import DECIDED, DOUBTED, State

# The most candidates that a cell gets from its groups, from the whole column, and from each wordy column.
CONTEXT_CANDIDATES = 6
COMMON_CANDIDATES = 2
WORD_CANDIDATES = 3


class _ColumnDomains(NamedTuple):
    suspects: Suspects
    to_repair: Domain | None
    to_train: Domain | None


def generate(state: State, outputs: StageOutputs, runner: Runner) -> Domains:
    """Return each column's suspects with their candidates, and a sample to train on if it has drifted."""
    rows = outputs.detections.rows
    flagged = flagged_cells(state, rows, outputs.detections.flags)
    jobs = {
        column: (rows, flagged[:, column], column in outputs.drift.retrain)
        for column in state.modelled(outputs.stats.roles)
    }
    domains = Domains(repair={}, training={})
    for column, result in runner.map(_column_domains, state, jobs).items():
        if result.to_repair:
            domains.repair[column] = result.to_repair
            domains.suspects[column] = result.suspects
        if result.to_train:
            domains.training[column] = result.to_train
    return domains


def _column_domains(state: State, column: int, rows: Ints, flagged: Mask, train: bool) -> _ColumnDomains:
    attribute = Attribute(state, column)
    suspects, to_repair = suspects_among(attribute, rows, flagged)
    return _ColumnDomains(suspects, to_repair, _training_domain(attribute) if train else None)


def _training_domain(attribute: Attribute) -> Domain | None:
    state = attribute.state
    column = attribute.column
    sample = state.sample(column, state.settings.training_cells)
    # Known errors and cells that a person has changed are not counted as they came, so they are left out.
    sample = sample[state.counted.cells[sample, column] == state.canonical.cells[sample, column]]
    return candidates(attribute, sample, state.counted.cells[sample]) if len(sample) else None


def suspects_among(attribute: Attribute, rows: Ints, flagged: Mask) -> tuple[Suspects, Domain | None]:
    """Screen the undecided cells of these rows. A flagged cell is a suspect anyway.

    Cells with the same value in the same groups are one *case*, which is screened and judged once. Returns
    the suspects, and a domain with one cell for each of their cases, or None if there are none.
    """
    undecided = ~attribute.state.marked(rows, attribute.column, DECIDED)
    rows = rows[undecided]
    flagged = flagged[undecided]
    values = attribute.state.counted.cells[rows]

    first_cells, case_of_cell = screen.distinct_cases(attribute, rows, values)
    was_doubted = np.zeros(len(first_cells), bool)
    was_doubted[case_of_cell[attribute.state.marked(rows, attribute.column, DOUBTED)]] = True
    suspect_cases = screen.suspect(attribute, rows[first_cells], values[first_cells], was_doubted)
    suspect_cases[case_of_cell[flagged]] = True

    suspect_cells = suspect_cases[case_of_cell]
    position_in_domain = np.cumsum(suspect_cases) - 1
    suspects = Suspects(rows[suspect_cells], position_in_domain[case_of_cell[suspect_cells]])
    first_cells = first_cells[suspect_cases]
    if not len(first_cells):
        return suspects, None
    return suspects, candidates(attribute, rows[first_cells], values[first_cells])


def candidates(attribute: Attribute, rows: Ints, values: Ints, *extra: Ints) -> Domain:
    """List what each cell might hold, if its row has these `values` ([cells, columns]).

    The first three candidates are always the cell's value, `OTHER` and missing; other modules rely on that
    order. Then come the values that its groups, its spelling and its row's words suggest, and any `extra`.
    """
    state = attribute.state
    counts = attribute.counts
    code_count = len(attribute.frequencies)
    original = state.canonical.cells[rows, attribute.column]

    from_groups = counts.likeliest(counts.groups(values), CONTEXT_CANDIDATES, code_count)
    from_spelling = attribute.lexicon.neighbours(original)
    from_column = np.tile(attribute.lexicon.commonest[:COMMON_CANDIDATES], (len(rows), 1))
    from_words = [
        WordCounts(state, attribute.column, wordy_column).likeliest(values, WORD_CANDIDATES, code_count)
        for wordy_column in attribute.structure.wordy
    ]
    proposed = np.column_stack((from_groups, from_spelling, from_column, *from_words, *extra))
    proposed = np.where(proposed == MISSING, PAD, proposed)  # Those lists are padded with 0.

    other = np.full(len(rows), OTHER)
    missing = np.full(len(rows), MISSING)
    return domain_of(rows, values, np.column_stack((original, other, missing, proposed)))
