"""Domains as the paper defines them, and HoloClean's weak labels."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask, scramble, softmax, top_candidates
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, Domains, StageOutputs, Statistics
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.ragged import PAD, domain_of, narrowed
from ihc_dagster.engine.state import DECIDED, FLAGGED, State

RANDOM_EXTRAS = 5
PAIR_FLOOR = 0.1


def generate(state: State, outputs: StageOutputs, runner: Runner) -> Domains:
    """Return the domains of the flagged cells, and a labelled sample for each attribute to train."""
    rows = outputs.detections.rows
    statistics = outputs.stats
    flagged = flagged_cells(state, rows, outputs.detections.flags)
    modelled = [column for column, role in enumerate(statistics.roles) if role == "category"]
    to_repair = {
        column: (statistics, rows[flagged[:, column]]) for column in modelled if flagged[:, column].any()
    }

    to_train = {}
    for attribute in outputs.drift.retrain:
        sample = state.sample(attribute, state.settings.training_cells)
        # A row outside this batch's scope keeps the flags it got earlier.
        suspect = state.marked(sample, attribute, FLAGGED) & ~state.marked(sample, attribute, DECIDED)
        in_scope = np.isin(sample, rows)
        suspect[in_scope] = flagged[np.searchsorted(rows, sample[in_scope]), attribute]
        to_train[attribute] = statistics, sample, suspect
    return Domains(runner.map(candidates, state, to_repair), runner.map(_labelled, state, to_train))


def candidates(state: State, attribute: int, statistics: Statistics, rows: Ints) -> Domain:
    """List each cell's value, and those that co-occur with its row through a correlated attribute."""
    settings = state.settings
    partners = statistics.partners[attribute]
    counts = state.pairs(attribute, partners)
    values = state.counted.cells[rows]
    correlated = statistics.correlation[attribute, partners] >= settings.correlation
    codes = len(state.vocabularies[attribute])
    groups = counts.groups(values)[:, correlated]
    others = counts.likeliest(groups, settings.max_domain, codes)
    original = values[:, attribute, None]
    rivals = (others != MISSING) & (others != original)
    if not rulebook(state).requires(attribute):
        # Missing is no candidate, so any candidate would win. Where the rows of a correlated value are
        # mostly empty, an empty cell gets none.
        mostly_empty = (2 * counts.present(groups) < counts.totals(groups) - 1).any(axis=1, keepdims=True)
        rivals &= ~(mostly_empty & (original == MISSING))
    rivals &= np.cumsum(rivals, axis=1) < settings.max_domain + (original == MISSING)

    # A domain of one value teaches nothing, so it gets seeded random candidates.
    present = np.flatnonzero(state.frequencies(attribute)[1:]) + 1
    seeds = (rows[:, None] * len(state.columns) + attribute) * RANDOM_EXTRAS + np.arange(RANDOM_EXTRAS)
    alone = ~rivals.any(axis=1, keepdims=True) & (original != MISSING)
    extras = np.where(alone, present[scramble(seeds) % len(present)], PAD)[:, : settings.max_domain - 1]
    return domain_of(rows, values, np.hstack((original, np.where(rivals, others, PAD), extras)))


def _labelled(state: State, attribute: int, statistics: Statistics, rows: Ints, flagged: Mask) -> Domain:
    """Label the unflagged cells with their value, and the flagged ones that Naive Bayes is sure about."""
    domain = candidates(state, attribute, statistics, rows)
    partners = statistics.partners[attribute]
    counts = state.pairs(attribute, partners)
    frequency = state.frequencies(attribute)[domain.candidates]
    correlated = statistics.correlation[attribute, partners] >= state.settings.weak_correlation
    groups = counts.groups(domain.values)[:, correlated]
    pairs = np.maximum(counts.of(groups, domain.candidates, domain.owner) - 1, PAIR_FLOOR)
    likelihoods = np.log(pairs / np.maximum(frequency, 1)[:, None]) * (groups >= 0)[domain.owner]
    scores = np.log(np.maximum(frequency, 1)) + likelihoods.sum(axis=1)
    scores[domain.candidates == MISSING] = -1e9
    posterior = softmax(scores, domain.owner, domain.starts)
    winners = top_candidates(posterior, domain.starts, 1).ravel()
    weak = flagged & (winners != domain.starts) & (posterior[winners] >= state.settings.weak_threshold)
    clean = ~flagged & (domain.candidates[domain.starts] != MISSING)
    has_choice = np.bincount(domain.owner, minlength=len(rows)) > 1
    return narrowed(domain, (weak | clean) & has_choice, np.where(weak, winners, domain.starts))
