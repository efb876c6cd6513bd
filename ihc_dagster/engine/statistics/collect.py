"""The statistics stage: bring each attribute's counts up to date and read its correlations."""

from collections.abc import Callable

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.records import Role, Statistics
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics import kernels
from ihc_dagster.engine.statistics.counts import padded
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS, apparent_role, given_role, uniqueness

MOST_PARTNERS = 20
LEAST_GAIN = 0.05
"""A partner must raise the chance that two rows agree by this share of the way to certainty."""
PARTNER_SAMPLE = 1 << 15
PARTNER_PROBES = 500
Pairs = tuple[list[int], Floats, Floats]
"""An attribute's partners, and its correlation and divergence with each."""


def all_pairs(state: State, runner: Runner) -> Statistics:
    """Collect as the paper does: every column is a category, and is counted with every other."""
    roles = [given_role(state, column) or "category" for column in range(len(state.columns))]
    return _collect(
        state,
        runner,
        _pairs,
        roles,
        [other for other in range(len(roles)) if other not in state.column_settings.keys],
    )


def useful_pairs(state: State, runner: Runner) -> Statistics:
    """Collect only for categories, each with the columns that can tell something about it."""
    roles = [
        given_role(state, column) or apparent_role(state, column) for column in range(len(state.columns))
    ]
    usable = [
        other
        for other, role in enumerate(roles)
        if role != "empty" and other not in state.column_settings.keys
    ]
    usable = [column for column in usable if uniqueness(state, column) <= EVIDENCE_UNIQUENESS]
    return _collect(state, runner, _chosen_pairs, roles, usable)


def _collect(
    state: State, runner: Runner, count: Callable[..., Pairs], roles: list[Role], usable: list[int]
) -> Statistics:
    width = len(state.columns)
    jobs = {
        attribute: ([other for other in usable if other != attribute],)
        for attribute in range(width)
        if roles[attribute] == "category"
    }
    partners: list[list[int]] = [[] for _ in range(width)]
    correlation = np.eye(width)
    divergence = np.zeros((width, width))
    for attribute, (others, correlations, divergences) in runner.map(count, state, jobs).items():
        partners[attribute] = others
        correlation[attribute, others] = correlations
        divergence[attribute, others] = divergences
    return Statistics(roles, usable, partners, correlation, divergence)


def _chosen_pairs(state: State, attribute: int, others: list[int]) -> Pairs:
    return _pairs(state, attribute, _worth_counting(state, attribute, others))


def _pairs(state: State, attribute: int, partners: list[int]) -> Pairs:
    counts = state.pairs(attribute, partners)
    values = np.count_nonzero(state.frequencies(attribute))
    nothing = np.zeros(len(partners))
    # Section 4: the entropy is normalized by taking the number of values as the log's base.
    correlation = 1 - counts.conditional_entropy() / np.log(values) if values > 1 else nothing
    return partners, np.clip(correlation, 0, 1), counts.divergence() if counts.saved_mark else nothing


def _worth_counting(state: State, attribute: int, others: list[int]) -> list[int]:
    """Choose an attribute's partners by the table's first rows, to bound memory in wide and long tables.

    A wide table keeps the columns that best predict the attribute, if they do at all. A long one drops pairs
    that are themselves nearly unique, whose divergence is only sampling noise.
    """
    rows = min(1 << ((len(state) - state.first_row).bit_length() - 1), PARTNER_SAMPLE) if len(state) else 0
    if rows < PARTNER_SAMPLE and len(others) <= MOST_PARTNERS:
        return others

    def choose() -> list[int]:
        sample = state.raw.cells[state.first_row : state.first_row + rows]
        probes = np.arange(min(rows, PARTNER_PROBES))
        contexts = padded([(other,) for other in others])
        support, totals = kernels.probe(np.ascontiguousarray(sample.T), attribute, contexts, probes)
        repeats = ((support > 0) | (totals == 0)).mean(axis=1) > 0.5
        order = np.argsort(-(support / (totals + 1)).mean(axis=1), kind="stable")
        kept = repeats | (rows < PARTNER_SAMPLE)
        if len(others) > MOST_PARTNERS:
            chance = ((np.bincount(sample[:, attribute]) / rows) ** 2).sum()
            kept &= support.sum(axis=1) > (chance + LEAST_GAIN * (1 - chance)) * totals.sum(axis=1)
            kept[order[0]] |= repeats[order[0]]  # It shows a shift in the attribute's own values.
        return sorted([others[position] for position in order if kept[position]][:MOST_PARTNERS])

    return state.cached(("partners", attribute), (rows, *others), choose, persistent=True)
