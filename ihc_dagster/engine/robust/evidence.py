"""What the counts and the spellings say about some cells. None of it depends on a context's strength."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.records import Domain, Structure
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.errors import CONFUSED, KINDS, MISTYPED, OTHER, Channel
from ihc_dagster.engine.robust.errors.moved import believed
from ihc_dagster.engine.state import KNOWN_ERROR, State


@kernel
def _leaders(bounds: Ints, candidates: Ints, support: Ints, totals: Ints) -> Ints:
    """For each candidate that a group holds, the one with the largest shares of the cell's groups."""
    found = np.zeros(len(candidates), np.int64)
    for cell in range(len(totals)):
        best, leader = -1.0, MISSING
        for at in range(bounds[cell], bounds[cell + 1]):
            shares = 0.0
            for group in range(totals.shape[1]):
                shares += support[at, group] / (totals[cell, group] + 1)
                found[at] |= support[at, group] != 0
            if shares * (candidates[at] > MISSING) > best:
                best, leader = shares * (candidates[at] > MISSING), candidates[at]
        found[bounds[cell] : bounds[cell + 1]] *= leader
    return found


@dataclass(frozen=True)
class Evidence:
    """All counts leave the cell itself out."""

    domain: Domain
    groups: Ints  # [cells, contexts]
    at_home: Mask  # [cells, contexts]: the row is counted in this group
    totals: Ints  # [cells, contexts]: the group's rows
    support: Ints  # [candidates, contexts]: those that hold the candidate
    rows: Ints  # [candidates]: the column's rows that hold it
    prior: Floats  # [candidates]: its share of the column's true values
    doubt: Floats  # [candidates]: the chance that it is wrong, by the column alone
    channel: Floats  # [candidates, kinds]: P(observed | candidate, kind)
    written: Floats  # [candidates, kinds]: P(candidate | kind), as a mistake for the leading candidate
    novelty: Floats  # [cells]: the chance that a new real value is the cell's
    excess: Floats  # [cells]: see `Lexicon.excess`

    @classmethod
    def of(cls, state: State, attribute: int, structure: Structure, domain: Domain) -> "Evidence":
        starts, owner, true = domain.starts, domain.owner, domain.candidates
        counts, held = state.counts(attribute, structure.contexts), state.evidence.cells[domain.rows]
        groups = counts.groups(believed(state, domain.values, structure.contexts))
        at_home = (groups >= 0) & (np.array_equal(held, domain.values) or groups == counts.groups(held))
        counted = ~state.marked(domain.rows, attribute, KNOWN_ERROR)
        totals, support = counts.totals(groups) - (at_home & counted[:, None]), counts.of(groups, true, owner)
        support[starts] -= at_home & counted[:, None]

        errors, codes, listed = Channel(state, attribute, structure), np.maximum(true, MISSING), true != OTHER
        lexicon, rows = errors.lexicon, errors.lexicon.counts[codes] * listed
        rows[starts] = np.maximum(rows[starts] - counted, 0)
        doubt, channel = errors.doubt(codes) * listed, errors.likelihoods(true[starts][owner], true)
        typos = rows * structure.rates[MISTYPED]
        excess = lexicon.excess(true[starts], domain.by_cell(typos * channel[:, MISTYPED]))
        channel[:, MISTYPED] *= excess[owner]
        channel[starts] = 0
        written = errors.likelihoods(codes, _leaders(domain.bounds, true, support, totals)) * listed[:, None]

        new = min(lexicon.new_value_share, 0.9)
        novelty = np.where(true == MISSING, priors.NEW_BLANK, lexicon.novelty(codes))
        prior = rows * (1 - doubt) * (1 - new) / max(lexicon.rows - 1, 1) + new * novelty
        # By its column alone, a value is no likelier a mistake than its doubt says.
        real = structure.rates * priors.SIBLINGS ** (np.arange(len(KINDS)) == CONFUSED) * channel
        # The doubt knows only frequent sources. Beside another, it is a look-alike or one of its typos.
        real[:, MISTYPED] /= 1 + ~lexicon.compared_with(codes) * 2 * typos / priors.LOOKALIKES
        prior[starts] = np.maximum(
            prior[starts], (1 - doubt[starts]) * domain.by_cell(prior * np.einsum("ck->c", real))
        )
        prior[~listed] = np.maximum(1 - domain.by_cell(prior), new)
        prior, novelty = np.maximum(prior, 1e-140), novelty[starts] * (true[starts] != MISSING)
        return cls(
            domain, groups, at_home, totals, support, rows, prior, doubt, channel, written, novelty, excess
        )


def trust(variety: Floats, strays: Floats, ruled: Mask) -> Floats:
    """Each context's weight among those that know a row. The purest counts nearly alone."""
    impurity = 1 - (1 - strays.sum(axis=1)).clip(0) / (1 + variety)
    return np.asarray((1 + ~ruled * (impurity - impurity.min(initial=1)) / priors.PURITY) ** -4.0)


def blamed_with(structure: Structure, against: Mask, width: int) -> Mask:
    """[cells, columns]: those in every context that is against a cell. Any of them may be wrong instead."""
    absent = np.array([[c not in context for c in range(width)] for context in structure.contexts], np.int64)
    return np.asarray((against @ absent.reshape(-1, width) == 0) & against.any(axis=1, keepdims=True))
