"""Sources that disagree: when a column says who reported a row, not all votes are equal.

This applies where a dependency is broken so often that a majority proves little, and one column explains
who breaks it. Trust and truth are then found in turns: a source is trusted as
far as it reports what the trusted sources report.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, distinct_pairs, leading, paired
from ihc_dagster.engine.detection.constraints import Constraint
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import DIRTY, Structure
from ihc_dagster.engine.robust.facts.profile import context_fact
from ihc_dagster.engine.state import DECIDED, State
from ihc_dagster.engine.statistics.counts import Context

RECENT_ROWS, VOTERS, TURNS = 20_000, 64, 5
LEAST_EXPLAINED = 0.05
"""The share of the variance in agreement that the source must account for, beyond chance."""
FEWEST_REPORTED, RARE_AGREEMENT = 3, 0.1
"""Without a rule: so many columns must agree within groups, and each less often than this by chance."""
SHARPNESS = 3
DECISION_TRUST = 30.0


@dataclass(frozen=True)
class Sources:
    context: Context
    rule: Constraint | None
    column: int
    trust: Floats  # by the source's code


def sources(state: State, attribute: int, structure: Structure) -> Sources | None:
    if state.settings.known_errors is not None:
        return None
    blank = state.frequencies(attribute)[MISSING] / max(len(state) - state.first_row, 1)
    split = 1 - context_fact(structure, "purity") * (1 - blank)
    broken = [context for context, share in zip(structure.contexts, split, strict=True) if share >= DIRTY / 2]
    given = [rule for rule in rulebook(state).dependencies(attribute) if rule.context in broken]
    # Without a rule, the thing that is reported on must be named in every row.
    named = [
        c
        for c in broken
        if len(c) == 1 and not state.frequencies(c[0])[MISSING] and not structure.ruled.any()
    ]
    asked: list[tuple[Context, Constraint | None]] = [(rule.context, rule) for rule in given]
    for context, rule in asked or [(context, None) for context in named[:2]]:
        with state.lock:
            found = state.cached(
                ("sources", context, bool(rule)), state.moment, partial(_trust, state, context, bool(rule))
            )
        if found and attribute in found[0]:
            return Sources(context, rule, *found[1:])
    return None


def _tally(groups: Ints, codes: Ints, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """The summed weight of each (group, value), in order, without missing values."""
    filled = codes > MISSING
    owners, values, places = distinct_pairs(groups[filled], codes[filled])
    return owners, values, np.bincount(places, weights[filled], len(owners)).astype(float)


def _winners(groups: Ints, codes: Ints, weights: Floats, size: int) -> Ints:
    owners, values, votes = _tally(groups, codes, weights)
    voted, starts = np.unique(owners, return_index=True)
    winners = np.zeros(size, np.int64)
    winners[voted] = values[leading(votes, starts, 1).ravel()]
    return winners


def _weights(state: State, attribute: int, rows: Ints, trust: Floats) -> Floats:
    return np.where(state.marked(rows, attribute, DECIDED), DECISION_TRUST, trust)


def _reported(observed: Ints, groups: Ints, context: Context) -> list[int]:
    """The columns of many values on which most of a group's rows that have one agree, and many do not."""
    found = []
    for column, codes in enumerate(observed.T):
        filled = codes > MISSING
        if (
            column not in context
            and np.bincount(codes[filled], minlength=1).max() < RARE_AGREEMENT * filled.sum()
        ):
            winners = _winners(groups, codes, np.ones(len(codes)), groups.max() + 1)
            agreeing = winners[groups] == codes
            found += [column] * bool(agreeing[filled].mean() > 0.5 and agreeing.mean() < 1 - DIRTY)
    return found


def _trust(state: State, context: Context, ruled: bool) -> tuple[list[int], int, Floats] | None:
    """The columns that the sources report, the column that names them, and each one's weight."""
    rows = np.arange(max(state.first_row, len(state) - RECENT_ROWS), len(state))
    groups = state.timeline(context).groups(state.canonical.cells[rows]).astype(np.int64)
    shared = (groups >= 0) & (np.bincount(groups + 1)[groups + 1] >= 3)
    rows, groups = rows[shared], groups[shared]
    if not len(rows):
        return None
    observed = state.canonical.cells[rows]
    given = {r.dependent for r in rulebook(state) if r.dependent is not None and r.context == context}
    dependents = sorted(given) if ruled else _reported(observed, groups, context)
    if not ruled and len(dependents) < FEWEST_REPORTED:
        return None

    def agreement(trust: Floats, *, blanks_agree: bool = False) -> Floats:
        found = [
            _winners(groups, state.counted.cells[rows, a], _weights(state, a, rows, trust), groups.max() + 1)
            for a in dependents
        ]
        reports = observed[:, dependents]
        return np.asarray(
            ((np.column_stack(found)[groups] == reports) | (blanks_agree & (reports == MISSING))).mean(axis=1)
        )

    def explained(column: int) -> float:
        sizes = np.bincount(observed[:, column])
        means = np.bincount(observed[:, column], agreeing) / np.maximum(sizes, 1)
        left = np.square(agreeing - means[observed[:, column]]).sum()
        free = len(rows) - np.count_nonzero(sizes)
        chance = 4 * np.sqrt(2 * (len(rows) - free)) / len(rows)
        return float(1 - left / free / agreeing.var() - chance) if 2 * free > len(rows) else 0.0

    # Cells that a kind of row leaves empty show no unreliable source, unless a rule asks for them.
    agreeing = agreement(np.ones(len(rows)), blanks_agree=not ruled)
    if not agreeing.var():
        return None
    others = [c for c in range(len(state.columns)) if c not in context and c not in dependents]
    column = max(others, key=explained, default=None)
    if column is None or explained(column) < LEAST_EXPLAINED:
        return None
    # A source reports each thing once. A column whose values recur in a group parts it into real ones.
    if len(distinct_pairs(groups, observed[:, column])[0]) < (1 - DIRTY) * len(rows):
        return None
    source, codes = observed[:, column], len(state.vocabularies[column])
    # Sources that copy each other share one voice.
    _, reports, copies = np.unique(
        np.column_stack((groups, observed[:, dependents])), axis=0, return_inverse=True, return_counts=True
    )
    voice = (np.bincount(source, 1 / copies[reports], codes) + 1) / (np.bincount(source, minlength=codes) + 1)
    agreeing = agreement(voice[source])
    for _ in range(TURNS):
        accuracy = (np.bincount(source, agreeing, codes) + 1) / (np.bincount(source, minlength=codes) + 2)
        trust = accuracy**SHARPNESS * voice
        agreeing = agreement(trust[source])
    return dependents, column, trust


class Vote:
    """The trusted votes in the groups of some rows."""

    def __init__(self, state: State, attribute: int, found: Sources, rows: Ints) -> None:
        timeline, observed = state.timeline(found.context), state.canonical.cells
        groups = np.where(
            not found.rule or found.rule.applies(rows, observed[rows]), timeline.groups(observed[rows]), -1
        )
        unique, self._group = np.unique(groups, return_inverse=True)
        owner, voters = timeline.members(unique, VOTERS)
        weights = _weights(state, attribute, voters, found.trust[observed[voters, found.column]])
        ballots = owner, state.counted.cells[voters, attribute], weights
        self.winners = _winners(*ballots, len(unique))[self._group]
        owners, values, votes = _tally(*ballots)
        self._keys = np.append(paired(owners, values), np.int64(1 << 62))
        # Squaring favours the leader; the extra term is the chance that every source is wrong.
        totals = np.bincount(owners, votes**2, len(unique)) + 0.01 * np.bincount(owners, votes, len(unique))
        self._chances = np.append(votes**2 / totals[owners], 0)

    def chances(self, owner: Ints, candidates: Ints) -> Floats:
        """P(the candidate is its group's true value). `owner` is a place among the rows."""
        keys = paired(self._group[owner], candidates)
        places = np.searchsorted(self._keys, keys)
        return np.where(self._keys[places] == keys, self._chances[places], 0)
