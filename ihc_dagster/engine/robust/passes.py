"""The cell judge's two passes over a batch.

One wrong cell makes its whole row look odd: beside a wrong zip, the right city seems wrong too. So the first
pass judges each suspect in its row as it came. The second judges the doubtful cells again, with the row's
other cells as the first pass believes them to be.
"""

from dataclasses import dataclass, replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, UNKNOWN, Floats, Ints, Mask
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, FeatureMatrix, StageOutputs
from ihc_dagster.engine.robust import decisions, rules, scoring, screen
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.domains import candidates
from ihc_dagster.engine.robust.facts.gather import FirstPassCells
from ihc_dagster.engine.robust.features import build_features
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import DECIDED, DOUBTED, State

CERTAIN = 12.0
"""Log odds are kept within plus and minus this."""
INNOCENT = -4.0
"""A cell with lower log odds of an error skips the second pass, unless its row has changed."""
SURE = 2.0
"""A cell with higher log odds of an error is replaced in its row, even beside a likelier error."""


@dataclass(frozen=True)
class FirstPass:
    """What the first pass made of the rows in scope. All arrays but `rows` are [rows, columns]."""

    rows: Ints
    log_odds: Floats
    """The log odds that the cell is wrong."""
    best: Ints
    confidence: Floats
    flagged: Mask
    """The cells that a detector has flagged."""
    certainly_wrong: Mask
    """The cells of which a detector is certain."""

    def mended_rows(self, state: State, column: int, positions: Ints) -> tuple[Ints, FirstPassCells]:
        """Return some of `rows` as they are believed to be, apart from `column`, and what led to that.

        A cell that is likely wrong takes its best candidate, or is hidden if no candidate is likely.
        """
        values = state.counted.cells[self.rows[positions]]
        log_odds = self.log_odds[positions]
        confidence = self.confidence[positions]
        # Of two cells that contradict each other, only the likelier error gives way.
        likelier_error = log_odds > np.clip(log_odds[:, [column]], 0, SURE)
        replaced = likelier_error | ((values <= MISSING) & (log_odds > 0))
        replaced[:, column] = False
        mended = replaced & (confidence > 0.5)
        values = np.where(replaced, UNKNOWN, values)
        values = np.where(mended, self.best[positions], values).astype(np.int32)
        doubts = np.where(mended, 1 - confidence, 1 / (1 + np.exp(-log_odds)))
        doubts[:, column] = 0
        return values, FirstPassCells(
            log_odds=log_odds[:, column],
            best=self.best[positions, column],
            confidence=confidence[:, column],
            doubts=doubts,
            replaced=replaced,
            flagged=self.flagged[positions, column],
        )


def _judge_suspects(
    state: State, column: int, domain: Domain, features: FeatureMatrix, scorer: scoring.Scorer
) -> tuple[Floats, Ints, Floats]:
    """Return each case's log odds of an error, its best candidate, and the confidence in that."""
    scores = scoring.log_odds(Attribute(state, column), domain, features, scorer)
    verdicts = scoring.verdicts_of(domain, features, scores)
    return verdicts.log_odds.clip(-CERTAIN, CERTAIN), verdicts.best, verdicts.confidence


def first_pass(state: State, outputs: StageOutputs, runner: Runner, scorer: scoring.Scorer) -> FirstPass:
    """Judge the suspects of all columns, each in its row as it came. Other cells count as certainly right."""
    rows = outputs.detections.rows
    domains = outputs.domains
    shape = len(rows), len(state.columns)
    log_odds = np.full(shape, -CERTAIN, np.float32)
    best = np.full(shape, -1, np.int32)
    confidence = np.zeros(shape, np.float32)
    features = outputs.features.repair
    jobs = {column: (domain, features[column], scorer) for column, domain in domains.repair.items()}
    for column, by_case in runner.map(_judge_suspects, state, jobs, len(rows)).items():
        suspects = domains.suspects[column]
        positions = np.searchsorted(rows, suspects.rows)
        for by_cell, values in zip((log_odds, best, confidence), by_case, strict=True):
            by_cell[positions, column] = values[suspects.cases]

    flags = outputs.detections.flags
    flagged = flagged_cells(state, rows, flags)
    certainly_wrong = flagged_cells(state, rows, [flag for flag in flags if flag.certain])
    return FirstPass(rows, log_odds, best, confidence, flagged, certainly_wrong)


def second_pass(
    attribute: Attribute, first: FirstPass, scorer: scoring.Scorer
) -> tuple[Verdicts, rules.RuleFindings] | None:
    """Judge a column's doubtful cells, under the user's rules and decisions. Return None if it has none."""
    positions = _doubtful(attribute, first)
    if not len(positions):
        return None
    rows = first.rows[positions]
    values, first_cells = first.mended_rows(attribute.state, attribute.column, positions)
    domain = candidates(attribute, rows, values, *rules.extra_candidates(attribute, rows, values))

    # The judge sees a decision as many rows. The verdicts keep the true counts, which users are shown.
    features = build_features(attribute, domain)
    extra_support = decisions.support(attribute, domain)
    judged_features = features if extra_support is None else build_features(attribute, domain, extra_support)

    certainly_wrong = first.certainly_wrong[positions, attribute.column]
    check = rules.RuleCheck(attribute, domain, first.log_odds[positions], certainly_wrong)
    scores = scoring.log_odds(attribute, domain, judged_features, scorer, first_cells, check.allowed)
    scores += decisions.log_odds(attribute, domain)
    verdicts = scoring.verdicts_of(domain, features, check.adjust(scores))
    findings = check.findings(verdicts)
    return verdicts, replace(findings, flagged=findings.flagged | first_cells.flagged)


def _doubtful(attribute: Attribute, first: FirstPass) -> Ints:
    """Return the positions in `first.rows` whose cell is in doubt, or is a suspect once its row is mended."""
    state = attribute.state
    column = attribute.column
    doubtful = first.log_odds[:, column] > INNOCENT
    doubtful |= first.flagged[:, column]
    doubtful |= rules.outvoted_by_reporters(attribute, first.rows)
    doubtful |= decisions.questioned(attribute, first.rows)

    undecided = ~state.marked(first.rows, column, DECIDED)
    context_in_doubt = (first.log_odds[:, attribute.structure.context_columns] > 0).any(axis=1)
    to_screen = np.flatnonzero(undecided & ~doubtful & context_in_doubt)
    if len(to_screen):
        values, _ = first.mended_rows(state, column, to_screen)
        rows = first.rows[to_screen]
        doubtful[to_screen] = screen.suspect(attribute, rows, values, state.marked(rows, column, DOUBTED))
    return np.flatnonzero(doubtful & undecided & ~_measurements(attribute, first))


def _measurements(attribute: Attribute, first: FirstPass) -> Mask:
    """Tell which cells hold a measurement, or lack one that nothing fixes. No other row can mend those."""
    state = attribute.state
    column = attribute.column
    if not attribute.structure.measurement or rulebook(state).lookups(column):
        return np.zeros(len(first.rows), bool)
    codes = state.canonical.cells[first.rows, column]
    is_number = ~np.isnan(attribute.vocabulary.numbers[codes])
    unfixed_blank = (codes == MISSING) & (not attribute.structure.dependencies)
    return np.asarray((is_number | unfixed_blank) & ~first.certainly_wrong[:, column])
