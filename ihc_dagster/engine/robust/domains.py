"""The robust model's domains: the suspects that the screen finds, each distinct case with its candidates."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, OTHER, Ints
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.records import Domain, Domains, StageOutputs, Suspects
from ihc_dagster.engine.robust import screen
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.words import WordCounts
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.ragged import PAD, domain_of
from ihc_dagster.engine.state import DECIDED, State

CONTEXT_CANDIDATES, COMMON_CANDIDATES, WORD_CANDIDATES = 6, 2, 3


def generate(state: State, work: StageOutputs, runner: Runner) -> Domains:
    rows = work.detections.rows
    flagged = flagged_cells(state, rows, work.detections.flags)
    jobs = {a: (rows, flagged[:, a], a in work.drift.retrain) for a in state.modelled(work.stats.roles)}
    found = runner.map(_domains, state, jobs)
    return Domains(
        {a: domain for a, (_, domain, _) in found.items() if domain},
        {a: domain for a, (_, _, domain) in found.items() if domain},
        {a: suspects for a, (suspects, domain, _) in found.items() if domain},
    )


def _domains(
    state: State, place: int, rows: Ints, flagged: np.ndarray, train: bool
) -> tuple[Suspects, Domain | None, Domain | None]:
    """Return the suspects, the domain of their cases, and the domain to train on."""
    attribute = Attribute(state, place)
    suspects, to_repair = suspects_among(attribute, rows, flagged)
    sample = state.sample(place, state.settings.training_cells) if train else rows[:0]
    sample = sample[state.counted.cells[sample, place] == state.canonical.cells[sample, place]]
    to_train = candidates(attribute, sample, state.counted.cells[sample]) if len(sample) else None
    return suspects, to_repair, to_train


def suspects_among(attribute: Attribute, rows: Ints, flagged: np.ndarray) -> tuple[Suspects, Domain | None]:
    """Screen the undecided cells of these rows, each case once. A flagged cell is a suspect anyway."""
    undecided = ~attribute.state.marked(rows, attribute.place, DECIDED)
    rows, flagged = rows[undecided], flagged[undecided]
    values = attribute.state.counted.cells[rows]
    firsts, cases = screen.distinct_cases(attribute, rows, values)
    chosen = screen.suspect(attribute, rows[firsts], values[firsts])
    chosen[cases[flagged]] = True
    suspects = Suspects(rows[chosen[cases]], (np.cumsum(chosen) - 1)[cases[chosen[cases]]])
    firsts = firsts[chosen]
    return suspects, candidates(attribute, rows[firsts], values[firsts]) if len(firsts) else None


def candidates(attribute: Attribute, rows: Ints, values: Ints, *more: Ints) -> Domain:
    """List each cell's own value, `OTHER` and missing, then what its groups, spelling and words suggest."""
    state, counts, codes = attribute.state, attribute.counts, len(attribute.frequencies)
    own = state.canonical.cells[rows, attribute.place]
    listed = np.column_stack(
        (
            counts.likeliest(counts.groups(values), CONTEXT_CANDIDATES, codes),
            attribute.lexicon.neighbours(own),
            np.tile(attribute.lexicon.commonest[:COMMON_CANDIDATES], (len(rows), 1)),
            *(
                WordCounts(state, attribute.place, column).likeliest(values, WORD_CANDIDATES, codes)
                for column in attribute.structure.wordy
            ),
            *more,
        )
    )
    always = own, np.full(len(rows), OTHER), np.full(len(rows), MISSING)
    return domain_of(rows, values, np.column_stack((*always, np.where(listed == MISSING, PAD, listed))))
