"""One attribute's posterior, and the decision on it."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, softmax
from ihc_dagster.engine.records import Design, Domain, Stakes
from ihc_dagster.engine.robust.domains import candidates
from ihc_dagster.engine.robust.features import for_repair
from ihc_dagster.engine.robust.training import weights
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import KNOWN_ERROR, State

MIN_CONFIDENCE = 0.9
"""What a repair needs by default, where the cell may be right as it is."""
MAJORITY = 0.5
"""The same where the cell breaks a given dependency, and is wrong with that confidence."""
BEST_GUESS = 0.25
"""The same where the cell is certainly wrong. A missing required cell takes any guess."""
ANY = 1e-9


def score(state: State, attribute: int, domain: Domain, design: Design) -> Verdicts:
    assert design.likelihood is not None and design.log_prior is not None and design.stakes is not None
    starts, owner = domain.starts, domain.owner
    offset = np.where(design.likelihood > 0, design.log_prior + np.log(design.likelihood + 1e-320), -1e9)
    chances = softmax(offset + np.einsum("cf,f->c", design.matrix, weights(state, attribute)), owner, starts)
    # Contexts that hold the same few rows would be heard several times. No verdict is surer than one of them.
    least = design.stakes.least
    own, chances[starts] = np.maximum(chances[starts], least), 0
    chances *= np.minimum((1 - least) / (domain.by_cell(chances) + 1e-300), 1)[owner]
    chances[starts + 1] += domain.by_cell(chances * design.stakes.unsound)
    chances *= 1 - design.stakes.unsound
    chances[starts] = own
    verdicts = Verdicts.of(domain, design, chances)
    verdicts.rivals = design.stakes.rivals
    verdicts.floor = _bar(state, attribute, domain, design.stakes, verdicts)
    # Erasing a value is left to people, unless they have said that it is wrong.
    verdicts.applied = (verdicts.best > MISSING) | (
        (verdicts.best == MISSING) & state.marked(domain.rows, attribute, KNOWN_ERROR)
    )
    verdicts.held = ~verdicts.applied & (verdicts.confidence >= verdicts.floor)
    verdicts.share_blame(design.stakes.excused * 1.0)
    return verdicts


def score_as_if(state: State, attribute: int, rows: Ints, values: Ints, condemned: Ints) -> Verdicts:
    """Score the attribute's cells as if their rows held `values`."""
    domain = candidates(state, attribute, rows, values)
    return score(state, attribute, domain, for_repair(state, attribute, domain, condemned))


def _bar(state: State, attribute: int, domain: Domain, stakes: Stakes, verdicts: Verdicts) -> Floats:
    """The confidence that each cell's repair needs: the less, the more the user has said against the cell."""
    if state.settings.min_confidence is not None:
        return np.full(len(domain.rows), max(state.settings.min_confidence, ANY))
    known = state.marked(domain.rows, attribute, KNOWN_ERROR)
    required = stakes.wrong & ~known & (verdicts.own == MISSING)
    # A guess from the column's commonest values alone is no better than the invalid value it would replace.
    informed = domain.by_cell(stakes.informed & (domain.candidates == verdicts.best[domain.owner])) > 0
    informed |= known | stakes.rivals.any(axis=1)
    surely_off = stakes.ruled & (verdicts.odds > np.log(MIN_CONFIDENCE / (1 - MIN_CONFIDENCE)))
    return np.select(
        [required, stakes.wrong & informed, surely_off], [ANY, BEST_GUESS, MAJORITY], MIN_CONFIDENCE
    )
