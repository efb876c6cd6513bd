"""The statistics stage: bring each attribute's counts up to date and read its correlations."""

import numpy as np

from ihc_dagster.engine.arrays import Floats
from ihc_dagster.engine.records import Statistics
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics import kernels
from ihc_dagster.engine.statistics.counts import padded
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS, role, uniqueness

MOST_PARTNERS = 20
PARTNER_SAMPLE = 1 << 15
PARTNER_PROBES = 500


def collect(state: State, runner: Runner) -> Statistics:
    width = len(state.columns)
    roles = [role(state, column) for column in range(width)]
    usable = [column for column in range(width) if roles[column] != "key"]
    if state.robust:
        usable = [c for c in usable if roles[c] != "empty" and uniqueness(state, c) <= EVIDENCE_UNIQUENESS]
    jobs = {a: ([c for c in usable if c != a],) for a in range(width) if roles[a] == "category"}
    partners: list[list[int]] = [[] for _ in range(width)]
    correlation, divergence = np.eye(width), np.zeros((width, width))
    for attribute, (others, correlations, divergences) in runner.map(_pairs, state, jobs).items():
        partners[attribute] = others
        correlation[attribute, others], divergence[attribute, others] = correlations, divergences
    return Statistics(roles, usable, partners, correlation, divergence)


def _pairs(state: State, attribute: int, others: list[int]) -> tuple[list[int], Floats, Floats]:
    partners = _worth_counting(state, attribute, others) if state.robust else others
    counts = state.pairs(attribute, partners)
    values = np.count_nonzero(state.frequencies(attribute))
    nothing = np.zeros(len(partners))
    # Section 4: the entropy is normalized by taking the number of values as the log's base.
    correlation = 1 - counts.conditional_entropy() / np.log(values) if values > 1 else nothing
    return partners, np.clip(correlation, 0, 1), counts.divergence() if counts.saved_mark else nothing


def _worth_counting(state: State, attribute: int, others: list[int]) -> list[int]:
    """Bound the memory of wide and of long tables, judging by the table's first rows.

    A wide table keeps the columns that best predict the attribute. A long one drops pairs that are
    themselves nearly unique, whose divergence is only sampling noise.
    """
    rows = min(1 << ((len(state) - state.first_row).bit_length() - 1), PARTNER_SAMPLE) if len(state) else 0
    if rows < PARTNER_SAMPLE and len(others) <= MOST_PARTNERS:
        return others

    def choose() -> list[int]:
        sample = state.observed.cells[state.first_row : state.first_row + rows]
        probes = np.arange(min(rows, PARTNER_PROBES))
        contexts = padded([(other,) for other in others])
        own, totals = kernels.probe(np.ascontiguousarray(sample.T), attribute, contexts, probes)
        repeats = ((own > 0) | (totals == 0)).mean(axis=1) > 0.5
        order = np.argsort(-(own / (totals + 1)).mean(axis=1), kind="stable")
        return sorted([others[at] for at in order if repeats[at] or rows < PARTNER_SAMPLE][:MOST_PARTNERS])

    return state.cached(("partners", attribute), (rows, *others), choose)
