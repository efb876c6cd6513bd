"""The two looks at a batch's cells.

One wrong cell makes its whole row look odd. So a first judge looks at each suspect in its row as it came. A
second one then looks again, with the row's other cells as the first believes them to be.
"""

from dataclasses import dataclass, replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, UNKNOWN, Floats, Ints, Mask
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, FeatureMatrix, StageOutputs
from ihc_dagster.engine.robust import decisions, features, rules, scoring, screen
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.domains import candidates
from ihc_dagster.engine.robust.facts.gather import Hindsight
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import DECIDED, State

CERTAIN = 12.0
"""Log odds are kept within plus and minus this."""
INNOCENT = -4.0
"""A cell with lower log odds of an error is not looked at again, unless its row has changed."""
SURE = 2.0
"""A cell with higher log odds of an error is replaced in its row, even beside a likelier error."""


@dataclass(frozen=True)
class Beliefs:
    """What the first look made of the rows in scope. The arrays are [rows, columns]."""

    rows: Ints
    odds: Floats
    best: Ints
    confidence: Floats
    flagged: Mask
    condemned: Mask
    """The cells of which a detector is certain."""

    def for_cells(self, state: State, place: int, at: Ints) -> tuple[Ints, Hindsight]:
        """Return some rows as they are believed to be, apart from one column, and what lies behind that."""
        values, odds, confidence = state.counted.cells[self.rows[at]], self.odds[at], self.confidence[at]
        # Of two cells that contradict each other, only the likelier error gives way.
        replaced = (odds > np.clip(odds[:, [place]], 0, SURE)) | ((values <= MISSING) & (odds > 0))
        replaced[:, place] = False
        mended = replaced & (confidence > 0.5)
        values = np.where(mended, self.best[at], np.where(replaced, UNKNOWN, values)).astype(np.int32)
        doubts = np.where(mended, 1 - confidence, 1 / (1 + np.exp(-odds)))
        doubts[:, place] = 0
        own = odds[:, place], self.best[at, place], confidence[:, place]
        return values, Hindsight(*own, doubts, replaced, self.flagged[at, place])


def first_look(state: State, work: StageOutputs, runner: Runner, weigh: scoring.Weigher) -> Beliefs:
    def task(state: State, place: int, domain: Domain, design: FeatureMatrix) -> Verdicts:
        scores = scoring.log_odds(Attribute(state, place), domain, design, weigh)
        return scoring.verdicts_of(domain, design, scores)

    rows, domains = work.detections.rows, work.domains
    shape = len(rows), len(state.columns)
    odds, best, confidence = (
        np.full(shape, -CERTAIN, np.float32),
        np.full(shape, -1, np.int32),
        np.zeros(shape, np.float32),
    )
    jobs = {a: (domain, work.features.repair[a]) for a, domain in domains.repair.items()}
    for place, verdicts in runner.map(task, state, jobs, domains.most_to_repair).items():
        suspects = domains.suspects[place]
        at = np.searchsorted(rows, suspects.rows)
        odds[at, place] = verdicts.odds.clip(-CERTAIN, CERTAIN)[suspects.cases]
        best[at, place] = verdicts.best[suspects.cases]
        confidence[at, place] = verdicts.confidence[suspects.cases]
    flags = work.detections.flags
    condemned = flagged_cells(state, rows, (each for each in flags if each.certain))
    return Beliefs(rows, odds, best, confidence, flagged_cells(state, rows, flags), condemned)


def _amounts(attribute: Attribute, beliefs: Beliefs) -> Mask:
    """Tell which cells hold a measurement, or lack one that nothing fixes. No other row can mend those."""
    state, place, structure = attribute.state, attribute.place, attribute.structure
    if not structure.measurement or rulebook(state).lookups(place):
        return np.zeros(len(beliefs.rows), bool)
    own = state.canonical.cells[beliefs.rows, place]
    unfixed = (own == MISSING) & (not structure.dependencies)
    return np.asarray((~np.isnan(attribute.vocabulary.numbers[own]) | unfixed) & ~beliefs.condemned[:, place])


def _due(attribute: Attribute, beliefs: Beliefs) -> Ints:
    """Return the places of the rows whose cell is in doubt, or is a suspect once its row is mended."""
    state, place = attribute.state, attribute.place
    due = (
        (beliefs.odds[:, place] > INNOCENT)
        | beliefs.flagged[:, place]
        | rules.outvoted(attribute, beliefs.rows)
    )
    due |= decisions.questioned(attribute, beliefs.rows)
    undecided = ~state.marked(beliefs.rows, place, DECIDED)
    read = sorted({column for context in attribute.structure.contexts for column in context})
    changed = np.flatnonzero(undecided & ~due & (beliefs.odds[:, read] > 0).any(axis=1))
    if len(changed):
        due[changed] = screen.suspect(
            attribute, beliefs.rows[changed], beliefs.for_cells(state, place, changed)[0]
        )
    return np.flatnonzero(due & undecided & ~_amounts(attribute, beliefs))


def second_look(
    attribute: Attribute, beliefs: Beliefs, weigh: scoring.Weigher
) -> tuple[Verdicts, rules.Demands] | None:
    """Judge a column's doubtful cells, under the user's rules and decisions. Return None if it has none."""
    state, place, at = attribute.state, attribute.place, _due(attribute, beliefs)
    if not len(at):
        return None
    rows, (values, hindsight) = beliefs.rows[at], beliefs.for_cells(state, place, at)
    domain = candidates(attribute, rows, values, *rules.wanted(attribute, rows, values))
    design = weighed = features.design(attribute, domain)
    if (more_support := decisions.support(attribute, domain)) is not None:
        weighed = features.design(attribute, domain, more_support)

    rulings = rules.Rulings(attribute, domain, beliefs.odds[at], beliefs.condemned[at, place])
    scores = scoring.log_odds(attribute, domain, weighed, weigh, hindsight, rulings.allowed)
    scores += decisions.log_odds(attribute, domain)
    verdicts = scoring.verdicts_of(domain, design, rulings.applied_to(scores))
    demands = rulings.demands(verdicts)
    return verdicts, replace(demands, flagged=demands.flagged | hindsight.flagged)
