"""How many real rows of each group hold each candidate: the counts, with the mistakes taken out."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.chance import real_odds
from ihc_dagster.engine.robust.eras import eras
from ihc_dagster.engine.robust.errors import COPIED, MISTYPED
from ihc_dagster.engine.robust.evidence import Evidence, blamed_with
from ihc_dagster.engine.robust.standing import Standing
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Counts


@kernel
def _votes(
    bounds: Ints,
    candidates: Ints,
    totals: Ints,
    support: Ints,
    prior: Floats,
    doubt: Floats,
    channel: Floats,
    written: Floats,
    variety: Floats,
    errors: Floats,
    exceptions: Floats,
) -> Floats:
    votes, sources = np.empty(support.shape), prior * channel[:, MISTYPED] * (candidates > MISSING)
    wrong, loose = errors.sum(axis=1), exceptions.sum(axis=1)
    for cell in range(len(totals)):
        own, stop = bounds[cell], bounds[cell + 1]
        # Where the cell's value is surely a typo, its fellows vote for what it is a typo of.
        sure = doubt[own] ** 8 / (sources[own:stop].sum() + 1e-300)
        for group in range(totals.shape[1]):
            rows, most, listed = float(totals[cell, group]), 0.0, 0
            for at in range(own, stop):
                most, listed = max(most, support[at, group] * (1 - doubt[at])), listed + support[at, group]
            for at in range(own, stop):
                count, mistakes, typos, exceptional = float(support[at, group]), 0.0, 0.0, 0.0
                for kind in range(len(COPIED)):
                    mistakes += rows * written[at, kind] * errors[group, kind]
                    typos += rows * written[at, kind] * errors[group, kind] * COPIED[kind]
                    exceptional += written[at, kind] * exceptions[group, kind]
                real = count * (1 - doubt[at])
                if 0 < real < most and mistakes > 0:
                    real *= 1 - 1 / (1 + real_odds(count, rows, variety[group], prior[at], mistakes, typos))
                real += support[own, group] * sure * sources[at]
                if at == own + 1:  # All the values that are not listed.
                    real, exceptional = rows * (1 - wrong[group]) - listed, loose[group] * prior[at]
                votes[at, group] = max(max(real, 0.0) + variety[group] * prior[at], rows * exceptional)
    return votes


def count_votes(structure: Structure, evidence: Evidence) -> Floats:
    """[candidates, contexts], alike for all candidates. A minority may be so many mistakes."""
    e, fitted = evidence, (structure.variety, structure.errors, structure.exceptions)
    counts = e.domain.bounds, e.domain.candidates, e.totals, e.support
    return _votes(*counts, e.prior, e.doubt, e.channel, e.written, *fitted)


@kernel
def _other_real_values(bounds: Ints, support: Ints, votes: Floats) -> Floats:
    found = np.zeros((len(bounds) - 1, support.shape[1]))
    for cell in range(len(found)):
        for at in range(bounds[cell] + 1, bounds[cell + 1]):
            for group in range(support.shape[1]):
                found[cell, group] += support[at, group] > 1 and votes[at, group] > 0.9 * support[at, group]
    return found


@dataclass(frozen=True)
class Votes:
    weights: Floats  # [candidates, contexts]
    right: Floats  # [cells]: the chance that it is, by the context that is most against it
    outvoted: Mask  # [cells]: some group takes it for a mistake
    dissents: Mask  # [cells]: one does so under a user's rule
    rivals: Floats  # [cells, columns]: see `Stakes`


def judge_own(state: State, attribute: int, structure: Structure, evidence: Evidence) -> Votes:
    """The votes, with all that is known about the value that the cell holds."""
    domain, starts = evidence.domain, evidence.domain.starts
    votes, standing = count_votes(structure, evidence), Standing(evidence, structure.rates.sum())
    decided = _decided(state, attribute, structure, evidence)
    upheld = 0 if decided is None else decided[starts]
    count, led = standing.count + upheld, standing.lead + standing.count
    lead = (
        standing.lead
        if decided is None
        else standing.lead + np.maximum.reduceat(decided, starts) - 2 * upheld
    )
    # A lone witness is borne out by a larger group that is against the cell too.
    strongest = (lead * structure.determines).max(axis=1, initial=0, keepdims=True)
    standing.lead = lead = np.where(lead > -0.5, np.maximum(lead, strongest), lead)
    mistakes = standing.exposure * structure.errors
    era = eras(state, attribute, structure, evidence, lead > 0)
    mistakes[era] *= np.arange(len(COPIED)) == MISTYPED  # A typo may well be copied in a run.

    # A group that is large or has shown several real values is open to new ones (Pitman and Yor).
    real = _other_real_values(domain.bounds, evidence.support, votes)
    variety = structure.variety
    tail = 1 + priors.TAIL * evidence.totals + priors.DISCOUNT * (real - 1).clip(0) / variety
    base = standing.base(structure.exclusive, tail)
    exceptions = np.einsum("cgk,gk->cg", standing.exposure, structure.exceptions)
    own = np.maximum(standing.vote(variety, base, mistakes), exceptions) + upheld

    # Under a rule a group has one value, unless a faction or an era says otherwise.
    ruled = np.zeros(lead.shape, bool)
    for rule in rulebook(state).dependencies(attribute) if state.settings.known_errors is None else ():
        ruled[:, structure.contexts.index(rule.context)] |= rule.applies(domain.rows, domain.values)
    faction = (count >= np.maximum(priors.FACTION_ROWS, priors.FACTION_SHARE * led)) & (
        structure.rates.sum() < priors.DIRTY
    )
    ruled &= (lead > 0.5) & ~(faction & (domain.candidates[starts, None] != MISSING))
    ruled &= ~(era & (own > 1).any(axis=1))[:, None]
    dissenting = (count * ruled).max(axis=1, initial=0, keepdims=True)
    own = np.where(
        (count <= dissenting) | ((dissenting > 0) & (lead > 0.5)), np.minimum(own, variety * base), own
    )

    votes = votes if decided is None else votes + decided
    votes[starts] = np.minimum(votes[starts], own)
    expected = np.einsum("cgk->cg", mistakes)
    right, dissents = own / (own + expected + 1e-300), dissenting.ravel() > 0
    # Loose contexts are heard only if no dependency has a rival.
    exposed = np.einsum("cgk->cg", standing.exposure) != 0
    right[~structure.determines & (exposed & structure.determines).any(axis=1, keepdims=True)] = 1
    against = (right < 0.5) | ruled
    least = np.minimum(right.min(axis=1, initial=1), 1 - evidence.doubt[starts]) * exposed.any(axis=1)
    least[dissents] = (priors.RULE_UNTRUE * (1 - evidence.doubt) * (domain.candidates != MISSING))[
        starts[dissents]
    ]
    # Another cell can take the blame only as far as this value is no typo, and has a home in other groups.
    blame = np.where(against, standing.outside, 1).min(axis=1, initial=1) * priors.LEFT_SIDE_BLAME**dissents
    typos = mistakes[:, :, MISTYPED].sum(axis=1) / (expected.sum(axis=1) + 1e-300)
    blame *= (1 - typos).clip(0)
    rivals = blamed_with(structure, against, len(state.columns)) * blame[:, None]
    return Votes(votes, least, np.asarray(against.any(axis=1)), dissents, rivals)


def _decided(state: State, attribute: int, structure: Structure, evidence: Evidence) -> Floats | None:
    """[candidates, contexts]: the extra votes of cells that people decided in the same groups."""
    domain, rows = evidence.domain, state.decided_rows(attribute)
    if not len(rows):
        return None
    decided = Counts(attribute, structure.contexts)
    decided.update(rows, state.evidence.cells[rows], 1)
    votes = decided.of(decided.groups(domain.values), domain.candidates, domain.owner) * structure.determines
    filled = evidence.support * (domain.candidates > MISSING)[:, None]
    filled[domain.starts] += (domain.candidates[domain.starts] > MISSING)[:, None]
    settled = np.maximum.reduceat(filled, domain.starts) > priors.SETTLED_SHARE * domain.by_cell(filled)
    against = settled[domain.owner] & (2 * filled < domain.by_cell(filled)[domain.owner])
    against[domain.starts] = False
    return np.asarray(np.where(against, 0.0, votes) * priors.DECISION_ROWS)
