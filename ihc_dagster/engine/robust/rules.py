"""What the user's rules, reference tables and reliable sources make of a design."""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Mask
from ihc_dagster.engine.detection.references import LookedUp
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Design, Domain
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.sources import Vote, sources
from ihc_dagster.engine.scoring.ragged import with_candidates
from ihc_dagster.engine.state import State


def under_rules(state: State, attribute: int, domain: Domain, design: Design) -> Design:
    owner, starts, own = (
        domain.owner,
        domain.starts,
        domain.candidates == domain.candidates[domain.starts][domain.owner],
    )
    if found := sources(state, attribute, state.structures[attribute]):
        vote = Vote(state, attribute, found, domain.rows)
        chances = vote.chances(owner, domain.candidates)
        chances[starts + 1] = 1 - domain.by_cell(chances)
        design = _settled(design, domain, vote.winners > MISSING, chances)

    assert design.stakes is not None and design.likelihood is not None
    likelihood, rivals, certain = design.likelihood.copy(), design.stakes.rivals.copy(), design.stakes.wrong
    forbidden, breaking = np.zeros((2, len(owner)), bool)
    for rule in rulebook(state).about(attribute):
        if rule.dependent not in (None, attribute) and not rulebook(state).dependencies(attribute):
            rivals[:, rule.dependent] /= priors.LEFT_SIDE_BLAME
        elif rule.dependent is None:
            violated = rule.violations(state.evidence, *with_candidates(domain, attribute)) > 0
            (forbidden if rule.decisive else breaking)[violated] = True
            rivals[np.flatnonzero(violated[starts])[:, None], [c for c in rule.columns if c != attribute]] = 1
    likelihood[breaking] *= priors.RULE_EXCEPTION
    likelihood[forbidden] = priors.FORBIDDEN * own[forbidden]
    likelihood[starts[certain]], rivals[certain] = 0, 0
    stakes = replace(
        design.stakes,
        wrong=certain | forbidden[starts],
        least=design.stakes.least * ~(certain | (forbidden | breaking)[starts]),
        rivals=rivals.astype(np.float32),  # In a wide table they are the largest array.
    )
    design = replace(design, likelihood=likelihood, stakes=stakes)

    for lookup in rulebook(state).lookups(attribute):
        wanted = lookup.wanted(domain.values)
        told = (wanted != MISSING) & (lookup.violations(state.evidence, domain.rows, domain.values) > 0)
        blame = _left_side_blame(state, lookup, domain)[owner]
        design = _settled(design, domain, told, np.where(domain.candidates == wanted[owner], 1, blame * own))
    return design


def _settled(design: Design, domain: Domain, cells: Mask, chances: Floats) -> Design:
    """The design in which these cells' candidates have these chances, whatever their rows say."""
    assert design.stakes is not None and design.likelihood is not None and design.log_prior is not None
    at, stakes = cells[domain.owner], design.stakes
    return replace(
        design,
        matrix=design.matrix * ~at[:, None],
        log_prior=np.where(at, np.log(np.maximum(chances, 1e-12)), design.log_prior),
        likelihood=np.where(at, 1, design.likelihood),
        stakes=replace(
            stakes,
            wrong=stakes.wrong & ~cells,
            ruled=stakes.ruled | cells,
            least=stakes.least * ~cells,
            unsound=stakes.unsound * ~at,
            excused=stakes.excused & ~cells,
            rivals=stakes.rivals * ~cells[:, None],
        ),
    )


def _left_side_blame(state: State, lookup: LookedUp, domain: Domain) -> Floats:
    """By cell: the odds that the key is wrong, and not the cell. It is if the table denies several values."""
    alike = [each for each in rulebook(state) if isinstance(each, LookedUp) and each.left == lookup.left]
    denied = [each.denies_a_known_value(domain.values) for each in alike]
    return np.where(np.sum(denied, axis=0) > 1, 1, priors.LEFT_SIDE_BLAME)
