"""The robust model's features: the evidence, and what the rules and the guards make of it."""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Floats, Ints, Mask
from ihc_dagster.engine.detection.references import LookedUp
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Design, Domain, Features, Guards, Lesson, Plan, Work
from ihc_dagster.engine.robust.errors.lexicon import lexicon
from ihc_dagster.engine.robust.evidence import KEPT, MISTYPED, RULE_EXCEPTION, Evidence
from ihc_dagster.engine.robust.exceptions import exceptional
from ihc_dagster.engine.robust.sources import Vote, sources
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.ragged import with_candidates
from ihc_dagster.engine.state import State

FORBIDDEN = 1e-7
"""What is left of a value's chance when a one-row rule forbids it. Not 0, so that a row's cells compare."""
JUNK = 0.1
"""The share of replaced cells that hold something the column has never had."""
LEFT_SIDE_BLAME = 0.02
"""Who writes `zip -> city` expects the city to give way sooner than the zip."""


def featurize(state: State, work: Work, runner: Runner) -> Features:
    domains = work.domains

    def jobs(chosen: dict[int, Domain]) -> dict[int, tuple[Plan, list[Lesson], Domain]]:
        return {a: (domains.plans[a], domains.lessons, domain) for a, domain in chosen.items()}

    to_repair = {a: (*job, condemned(work, a)) for a, job in jobs(domains.repair).items()}
    return Features(
        runner.map(for_repair, state, to_repair, domains.most_to_repair),
        runner.map(_for_training, state, jobs(domains.training)),
    )


def condemned(work: Work, attribute: int) -> Ints:
    """The rows in which a detector is certain that the attribute is wrong."""
    flags = work.detections.flags
    return np.concatenate([NO_ROWS, *(f.rows for f in flags if f.certain and f.column == attribute)])


def _for_training(state: State, attribute: int, plan: Plan, lessons: list[Lesson], domain: Domain) -> Design:
    evidence = Evidence(state, attribute, plan, lessons, domain)
    if state.settings.known_errors is not None:
        evidence.channel[~evidence.known_error[domain.owner], MISTYPED:] = 0
        evidence.channel[domain.starts[evidence.known_error], KEPT] = 0
    return evidence.design()


def for_repair(
    state: State, attribute: int, plan: Plan, lessons: list[Lesson], domain: Domain, condemned_rows: Ints
) -> Design:
    evidence, owner, starts = Evidence(state, attribute, plan, lessons, domain), domain.owner, domain.starts
    design, channel, ruled = evidence.design(), evidence.channel, evidence.dissents
    witnesses = evidence.witnesses()
    backed = witnesses.any(axis=1) | _respellings(state, attribute, domain, evidence)
    backed |= (plan.lost_blanks & (domain.candidates[starts] == MISSING))[owner]
    against = np.logical_or.reduceat(witnesses, starts)
    outvoted = np.asarray(against.any(axis=1))
    rivals = _rivals(state, attribute, plan, lessons, domain, evidence, against)
    outvoted[outvoted] = exceptional(state, attribute, plan, domain.rows[outvoted])
    backed &= ~outvoted[owner]

    if found := sources(state, attribute, plan):
        vote = Vote(state, attribute, found, domain.rows)
        chances, voted = vote.chances(owner, domain.candidates), vote.winners > MISSING
        chances[starts + 1] = 1 - domain.by_cell(chances)
        at, rivals[voted] = voted[owner], 0
        design.matrix[at], channel[at], backed[at], ruled = 0, np.eye(4)[KEPT], True, ruled | voted
        design = replace(
            design, log_prior=np.where(at, np.log(np.maximum(chances, 1e-12)), np.log(evidence.prior))
        )

    forbidden, breaking = np.zeros(len(owner), bool), np.zeros(len(owner), bool)
    for rule in rulebook(state).about(attribute):
        if rule.dependent not in (None, attribute) and not rulebook(state).dependencies(attribute):
            rivals[:, rule.dependent] /= LEFT_SIDE_BLAME
        elif rule.dependent is None:
            violated = rule.violations(state.evidence, *with_candidates(domain, attribute)) > 0
            (forbidden if rule.decisive else breaking)[violated] = True
            rivals[np.flatnonzero(violated[starts])[:, None], [c for c in rule.columns if c != attribute]] = 1
    certain = np.isin(domain.rows, condemned_rows) if len(condemned_rows) else np.zeros(len(starts), bool)
    rivals[certain] = 0
    channel[forbidden] = 0
    channel[starts[forbidden[starts]], KEPT] = FORBIDDEN
    channel[starts[certain], KEPT] = 0
    channel[breaking] *= RULE_EXCEPTION
    backed |= breaking[starts][owner] & ~breaking
    backed &= (domain.candidates > MISSING) & (evidence.doubt < 0.5)
    for lookup in rulebook(state).lookups(attribute):
        wanted = lookup.wanted(domain.values)
        told = (wanted != MISSING) & (lookup.violations(state.evidence, domain.rows, domain.values) > 0)
        at, listed = told[owner], domain.candidates == wanted[owner]
        blame = _left_side_blame(state, lookup, domain)[owner]
        chances = np.where(listed, 1, blame * (domain.candidates == domain.candidates[starts][owner]))
        design.matrix[at], channel[at], backed[at], forbidden[at] = 0, np.eye(4)[KEPT], listed[at], False
        rivals[told], ruled = 0, ruled | told
        design = replace(
            design, log_prior=np.where(at, np.log(np.maximum(chances, 1e-12)), np.asarray(design.log_prior))
        )
    return replace(
        design,
        guards=Guards(backed, forbidden[starts] | certain, ruled, evidence.doubt[starts] > 0.5, rivals),
    )


def _left_side_blame(state: State, lookup: LookedUp, domain: Domain) -> Floats:
    """By cell: the odds that the key is wrong, and not the cell. It is if the table denies several values."""
    alike = [each for each in rulebook(state) if isinstance(each, LookedUp) and each.left == lookup.left]
    denied = [each.denies_a_known_value(domain.values) for each in alike]
    return np.where(np.sum(denied, axis=0) > 1, 1, LEFT_SIDE_BLAME)


def _respellings(state: State, attribute: int, domain: Domain, evidence: Evidence) -> Mask:
    """The candidates that a cell may be a misspelling of. Another number is none: Room 12 is as well spelled
    as Room 14."""
    found = (evidence.doubt[domain.starts] > 0.5)[domain.owner] & (evidence.channel[:, MISTYPED] > 0)
    found &= domain.candidates > MISSING
    true, seen = domain.candidates[found], domain.candidates[domain.starts[domain.owner[found]]]
    found[found] = ~state.vocabularies[attribute].differ_in_digits(true, seen)
    return found


def _rivals(
    state: State,
    attribute: int,
    plan: Plan,
    lessons: list[Lesson],
    domain: Domain,
    evidence: Evidence,
    against: Mask,
) -> Floats:
    """A column that is part of every context against a cell could clear it. Not so for a blank or a typo."""
    own, width = domain.candidates[domain.starts], len(state.columns)
    elsewhere = np.array([[c not in context for c in range(width)] for context in plan.contexts], np.int64)
    plain = against.any(axis=1) & (own != MISSING) & (evidence.doubt[domain.starts] < 0.5)
    # A value that no other row has is more likely junk than a new value beside a wrong context.
    novel = lexicon(state, attribute, plan, lessons).new_value_share
    weight = np.where(state.frequencies(attribute)[own] == 1, novel / (novel + JUNK), 1)
    weight *= plain * np.where(evidence.dissents, LEFT_SIDE_BLAME, 1)
    return np.asarray((against @ elsewhere.reshape(len(plan.contexts), width) == 0) * weight[:, None])
