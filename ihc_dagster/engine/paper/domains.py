"""Domains as the paper defines them, and HoloClean's weak labels."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask, leading, scramble, softmax
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, Domains, StageOutputs, Statistics
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.ragged import PAD, domain_of, narrowed
from ihc_dagster.engine.state import DECIDED, FLAGGED, State

RANDOM_EXTRAS = 5
PAIR_FLOOR = 0.1


def generate(state: State, work: StageOutputs, runner: Runner) -> Domains:
    rows, statistics = work.detections.rows, work.stats
    flagged = flagged_cells(state, rows, work.detections.flags)
    modelled = [a for a, role in enumerate(statistics.roles) if role == "category"]
    to_repair = {a: (statistics, rows[flagged[:, a]]) for a in modelled if flagged[:, a].any()}

    to_train = {}
    for attribute in work.drift.retrain:
        sample = state.sample(attribute, state.settings.training_cells)
        # A row that this batch did not look at keeps the flags it got earlier.
        suspect = state.marked(sample, attribute, FLAGGED) & ~state.marked(sample, attribute, DECIDED)
        looked_at = np.isin(sample, rows)
        suspect[looked_at] = flagged[np.searchsorted(rows, sample[looked_at]), attribute]
        to_train[attribute] = statistics, sample, suspect
    return Domains(runner.map(candidates, state, to_repair), runner.map(_labelled, state, to_train))


def candidates(state: State, attribute: int, statistics: Statistics, rows: Ints) -> Domain:
    """The cell's value, and those that co-occur with its row through a correlated attribute."""
    settings, partners = state.settings, statistics.partners[attribute]
    counts, values = state.pairs(attribute, partners), state.counted.cells[rows]
    correlated = statistics.correlation[attribute, partners] >= settings.correlation
    codes = len(state.vocabularies[attribute])
    groups = counts.groups(values)[:, correlated]
    others = counts.likeliest(groups, settings.max_domain, codes)
    own = values[:, attribute, None]
    rivals = (others != MISSING) & (others != own)
    if not rulebook(state).requires(attribute):
        # Missing is no candidate, so any candidate would win. Where the rows of a correlated value are
        # mostly empty, an empty cell gets none.
        mostly_empty = (2 * counts.present(groups) < counts.totals(groups) - 1).any(axis=1, keepdims=True)
        rivals &= ~(mostly_empty & (own == MISSING))
    rivals &= np.cumsum(rivals, axis=1) < settings.max_domain + (own == MISSING)

    # A domain of one value teaches nothing, so it gets seeded random company.
    present = np.flatnonzero(state.frequencies(attribute)[1:]) + 1
    seeds = (rows[:, None] * len(state.columns) + attribute) * RANDOM_EXTRAS + np.arange(RANDOM_EXTRAS)
    alone = ~rivals.any(axis=1, keepdims=True) & (own != MISSING)
    extras = np.where(alone, present[scramble(seeds) % len(present)], PAD)[:, : settings.max_domain - 1]
    return domain_of(rows, values, np.hstack((own, np.where(rivals, others, PAD), extras)))


def _labelled(state: State, attribute: int, statistics: Statistics, rows: Ints, flagged: Mask) -> Domain:
    """The unflagged cells with their own value, and flagged ones that Naive Bayes is sure about."""
    domain = candidates(state, attribute, statistics, rows)
    partners = statistics.partners[attribute]
    counts, frequency = state.pairs(attribute, partners), state.frequencies(attribute)[domain.candidates]
    correlated = statistics.correlation[attribute, partners] >= state.settings.weak_correlation
    groups = counts.groups(domain.values)[:, correlated]
    pairs = np.maximum(counts.of(groups, domain.candidates, domain.owner) - 1, PAIR_FLOOR)
    likelihoods = np.log(pairs / np.maximum(frequency, 1)[:, None]) * (groups >= 0)[domain.owner]
    scores = np.log(np.maximum(frequency, 1)) + likelihoods.sum(axis=1)
    scores[domain.candidates == MISSING] = -1e9
    posterior = softmax(scores, domain.owner, domain.starts)
    winners = leading(posterior, domain.starts, 1).ravel()
    weak = flagged & (winners != domain.starts) & (posterior[winners] >= state.settings.weak_threshold)
    clean = ~flagged & (domain.candidates[domain.starts] != MISSING)
    choice = np.bincount(domain.owner, minlength=len(rows)) > 1
    return narrowed(domain, (weak | clean) & choice, np.where(weak, winners, domain.starts))
