"""Reporters that disagree: when a column says who reported a row, not all votes are equal.

Say that several websites each report a flight's departure. `flight -> departure` is then broken so often that
a majority proves little, and the column `website` explains who breaks it. Trust and truth are found in turns:
a reporter is trusted as far as it reports what the trusted reporters report.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, distinct_pairs, paired, top_candidates
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import DIRTY, Structure
from ihc_dagster.engine.robust.facts.profile import context_fact
from ihc_dagster.engine.state import DECIDED, State
from ihc_dagster.engine.statistics.counts import Context

RECENT_ROWS = 20_000
"""Trust is learned from so many of the latest rows."""
FEWEST_REPORTS = 3
"""Smaller groups are left out of that."""
VOTERS = 64
"""So many of a group's latest rows vote."""
ROUNDS = 5
LEAST_EXPLAINED = 0.05
"""The share of the variance in agreement that the reporter must account for, beyond chance."""
FEWEST_REPORTED = 3
"""Without a rule, so many columns must agree within groups."""
RARE_AGREEMENT = 0.1
"""No value of such a column may have this share of it, or its rows would agree by chance."""
SHARPNESS = 3
"""A reporter's trust is its accuracy to this power."""
DECISION_TRUST = 30.0
"""The weight of a cell that a person has decided. A reporter's is at most 1."""


@dataclass(frozen=True)
class Reporters:
    """Who reports a column's values, and how far each is trusted."""

    context: Context
    """The columns that name what is reported on."""
    rule: Constraint | None
    column: int
    """The column that names the reporter."""
    trust: Floats  # by the reporter's code


class _Trust(NamedTuple):
    reported_columns: list[int]
    reporter_column: int
    by_reporter: Floats


def find_reporters(state: State, column: int, structure: Structure) -> Reporters | None:
    """Return the reporters of this column, or None if its table is not of that kind."""
    if state.settings.known_errors is not None:
        return None
    for context, rule in _broken_dependencies(state, column, structure):
        learn = partial(_learn_trust, state, context, ruled=bool(rule))
        with state.lock:
            trust = state.cached(("reporters", context, bool(rule)), state.moment, learn)
        if trust and column in trust.reported_columns:
            return Reporters(context, rule, trust.reporter_column, trust.by_reporter)
    return None


def _broken_dependencies(
    state: State, column: int, structure: Structure
) -> list[tuple[Context, Constraint | None]]:
    """List the contexts whose groups often disagree on the column, each with its rule if it has one."""
    blank_share = state.frequencies(column)[MISSING] / max(len(state) - state.first_row, 1)
    disagreement = 1 - context_fact(structure, "purity") * (1 - blank_share)
    broken = [structure.contexts[number] for number in np.flatnonzero(disagreement >= DIRTY / 2)]
    rules = [rule for rule in rulebook(state).dependencies(column) if rule.context in broken]
    if rules or structure.ruled.any():
        return [(rule.context, rule) for rule in rules]
    # Without a rule, one column must name what is reported on, in every row.
    complete = [
        context for context in broken if len(context) == 1 and not state.frequencies(context[0])[MISSING]
    ]
    return [(context, None) for context in complete[:2]]


def _tally(groups: Ints, codes: Ints, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the sorted distinct (group, value) pairs without missing values, and their summed weights."""
    filled = codes > MISSING
    pair_groups, pair_codes, positions = distinct_pairs(groups[filled], codes[filled])
    return pair_groups, pair_codes, np.bincount(positions, weights[filled], len(pair_groups)).astype(float)


def _winners(groups: Ints, codes: Ints, weights: Floats, group_count: int) -> Ints:
    """Return the value with the most weight in each group, or 0 if it has none."""
    pair_groups, pair_codes, votes = _tally(groups, codes, weights)
    voting_groups, starts = np.unique(pair_groups, return_index=True)
    winners = np.zeros(group_count, np.int64)
    winners[voting_groups] = pair_codes[top_candidates(votes, starts, 1).ravel()]
    return winners


def _vote_weights(state: State, column: int, rows: Ints, trust: Floats) -> Floats:
    return np.where(state.marked(rows, column, DECIDED), DECISION_TRUST, trust)


@dataclass(frozen=True)
class _Reports:
    """The rows that trust is learned from, with their groups and values."""

    state: State
    rows: Ints
    groups: Ints
    values: Ints
    reported_columns: list[int]

    def agreement(self, trust: Floats, *, blanks_agree: bool = False) -> Floats:
        """Return the share of each row's reports that win their vote, if rows have these weights."""
        winners = []
        for column in self.reported_columns:
            weights = _vote_weights(self.state, column, self.rows, trust)
            codes = self.state.counted.cells[self.rows, column]
            winners.append(_winners(self.groups, codes, weights, self.groups.max() + 1))
        reports = self.values[:, self.reported_columns]
        agrees = np.column_stack(winners)[self.groups] == reports
        if blanks_agree:
            agrees |= reports == MISSING
        return np.asarray(agrees.mean(axis=1))


def _learn_trust(state: State, context: Context, *, ruled: bool) -> _Trust | None:
    rows = np.arange(max(state.first_row, len(state) - RECENT_ROWS), len(state))
    groups = state.group_index(context).groups(state.canonical.cells[rows]).astype(np.int64)
    usable = (groups >= 0) & (np.bincount(groups + 1)[groups + 1] >= FEWEST_REPORTS)
    rows, groups = rows[usable], groups[usable]
    if not len(rows):
        return None
    values = state.canonical.cells[rows]
    if ruled:
        dependents = {rule.dependent for rule in rulebook(state) if rule.context == context}
        reported = sorted(column for column in dependents if column is not None)
    else:
        reported = _reported_columns(values, groups, context)
        if len(reported) < FEWEST_REPORTED:
            return None
    reports = _Reports(state, rows, groups, values, reported)
    column = _reporter_column(reports, context, ruled=ruled)
    return None if column is None else _Trust(reported, column, _trust_by_reporter(reports, column))


def _reported_columns(values: Ints, groups: Ints, context: Context) -> list[int]:
    """List the columns of many values on which most of a group's filled rows agree, and many do not."""
    reported = []
    for column, codes in enumerate(values.T):
        filled = codes > MISSING
        if (
            column in context
            or np.bincount(codes[filled], minlength=1).max() >= RARE_AGREEMENT * filled.sum()
        ):
            continue
        winners = _winners(groups, codes, np.ones(len(codes)), groups.max() + 1)
        agrees = winners[groups] == codes
        if agrees[filled].mean() > 0.5 and agrees.mean() < 1 - DIRTY:
            reported.append(column)
    return reported


def _reporter_column(reports: _Reports, context: Context, *, ruled: bool) -> int | None:
    """Return the column that best explains which rows agree with their group, if it names reporters."""
    # Cells that a kind of row leaves empty show no unreliable reporter, unless a rule asks for them.
    agreement = reports.agreement(np.ones(len(reports.rows)), blanks_agree=not ruled)
    explained = {
        column: _explained_variance(codes, agreement)
        for column, codes in enumerate(reports.values.T)
        if column not in context and column not in reports.reported_columns
    }
    best = max(explained, key=explained.__getitem__, default=None)
    if best is None or explained[best] < LEAST_EXPLAINED:
        return None
    # A reporter reports each group once. A column whose values recur in a group parts it into real ones.
    pair_groups, _, _ = distinct_pairs(reports.groups, reports.values[:, best])
    return best if len(pair_groups) >= (1 - DIRTY) * len(reports.rows) else None


def _explained_variance(codes: Ints, agreement: Floats) -> float:
    """Return the adjusted R² of the agreement by these codes, less four standard deviations of chance."""
    rows = len(codes)
    sizes = np.bincount(codes)
    freedom = rows - np.count_nonzero(sizes)
    if 2 * freedom <= rows or not agreement.var():
        return 0.0
    means = np.bincount(codes, agreement) / np.maximum(sizes, 1)
    residual = np.square(agreement - means[codes]).sum()
    by_chance = 4 * np.sqrt(2 * (rows - freedom)) / rows
    return float(1 - residual / freedom / agreement.var() - by_chance)


def _trust_by_reporter(reports: _Reports, column: int) -> Floats:
    reporters = reports.values[:, column]
    code_count = len(reports.state.vocabularies[column])
    row_counts = np.bincount(reporters, minlength=code_count)
    # Reporters that copy each other share one voice.
    contents = np.column_stack((reports.groups, reports.values[:, reports.reported_columns]))
    _, content_of_row, copies = np.unique(contents, axis=0, return_inverse=True, return_counts=True)
    independence = (np.bincount(reporters, 1 / copies[content_of_row], code_count) + 1) / (row_counts + 1)

    trust = independence
    for _ in range(ROUNDS):
        agreement = reports.agreement(trust[reporters])
        accuracy = (np.bincount(reporters, agreement, code_count) + 1) / (row_counts + 2)
        trust = accuracy**SHARPNESS * independence
    return np.asarray(trust)


class Vote:
    """The vote on one column, weighted by trust, in the groups of some rows."""

    def __init__(self, state: State, column: int, reporters: Reporters, rows: Ints) -> None:
        index = state.group_index(reporters.context)
        canonical = state.canonical.cells
        groups = index.groups(canonical[rows])
        if reporters.rule:
            groups = np.where(reporters.rule.applies(rows, canonical[rows]), groups, -1)
        distinct_groups, self._group_of_row = np.unique(groups, return_inverse=True)
        group_count = len(distinct_groups)

        voter_groups, voters = index.members(distinct_groups, VOTERS)
        weights = _vote_weights(state, column, voters, reporters.trust[canonical[voters, reporters.column]])
        codes = state.counted.cells[voters, column]
        self.winners = _winners(voter_groups, codes, weights, group_count)[self._group_of_row]
        """By row: the value that wins in its group, or 0."""

        pair_groups, pair_codes, votes = _tally(voter_groups, codes, weights)
        # Squaring favours the leader; the extra term is the chance that every reporter is wrong.
        totals = np.bincount(pair_groups, votes**2, group_count)
        totals = totals + 0.01 * np.bincount(pair_groups, votes, group_count)
        self._keys = np.append(
            paired(pair_groups, pair_codes), np.int64(1 << 62)
        )  # Any search lands on a key.
        self._chances = np.append(votes**2 / totals[pair_groups], 0)

    def chances(self, owner: Ints, candidates: Ints) -> Floats:
        """Return the chance that each candidate is its group's true value. `owner` indexes the rows."""
        keys = paired(self._group_of_row[owner], candidates)
        positions = np.searchsorted(self._keys, keys)
        return np.where(self._keys[positions] == keys, self._chances[positions], 0)
