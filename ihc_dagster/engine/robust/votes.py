"""How many real rows of each group hold each candidate: the counts, with the mistakes taken out."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Mask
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


def count_votes(structure: Structure, evidence: Evidence) -> Floats:
    """[candidates, contexts], alike for all candidates. A minority may be so many mistakes."""
    domain, totals, support = evidence.domain, evidence.totals, evidence.support
    starts, owner, prior = domain.starts, domain.owner, evidence.prior[:, None]
    variety, rows = structure.variety, totals[owner]
    votes, mistakes = support * (1 - evidence.doubt[:, None]), rows * (evidence.written @ structure.errors.T)
    minor = (votes > 0) & (mistakes > 0) & (votes < np.maximum.reduceat(votes, starts)[owner])
    typos = rows * (evidence.written[:, COPIED] @ structure.errors.T[COPIED])
    votes *= 1 - minor / (1 + real_odds(minor, support, rows, variety, prior, mistakes, typos))
    # Where the cell's value is surely a typo, its fellows vote for what it is a typo of.
    sources = evidence.prior * evidence.channel[:, MISTYPED] * (domain.candidates > MISSING)
    fellows = (
        support[starts] * evidence.doubt[starts, None] ** 8 / (domain.by_cell(sources)[:, None] + 1e-300)
    )
    votes += fellows[owner] * sources[:, None]
    votes[starts + 1] = totals * (1 - structure.errors.sum(axis=1)) - domain.by_cell(support)
    exceptions = evidence.written @ structure.exceptions.T
    exceptions[starts + 1] = structure.exceptions.sum(axis=1) * prior[starts + 1]
    return np.maximum(votes.clip(0) + variety * prior, rows * exceptions)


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
    count, led = standing.count + decided[starts], standing.lead + standing.count
    lead = standing.lead + np.maximum.reduceat(decided, starts) - 2 * decided[starts]
    # A lone witness is borne out by a larger group that is against the cell too.
    strongest = (lead * structure.determines).max(axis=1, initial=0, keepdims=True)
    standing.lead = lead = np.where(lead > -0.5, np.maximum(lead, strongest), lead)
    mistakes = standing.exposure * structure.errors
    era = eras(state, attribute, structure, evidence, lead > 0)
    mistakes[era] *= np.arange(len(COPIED)) == MISTYPED  # A typo may well be copied in a run.

    # A group that is large or has shown several real values is open to new ones (Pitman and Yor).
    shown = (evidence.support > 1) & (votes > 0.9 * evidence.support)
    real = domain.by_cell(shown) - shown[starts]
    variety = structure.variety
    tail = 1 + priors.TAIL * evidence.totals + priors.DISCOUNT * (real - 1).clip(0) / variety
    base = standing.base(structure.exclusive, tail)
    exceptions = (standing.exposure * structure.exceptions).sum(axis=2)
    own = np.maximum(standing.vote(variety, base, mistakes), exceptions) + decided[starts]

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

    votes += decided
    votes[starts] = np.minimum(votes[starts], own)
    right, dissents = own / (own + mistakes.sum(axis=2) + 1e-300), dissenting.ravel() > 0
    # Loose contexts are heard only if no dependency has a rival.
    exposed = np.asarray(standing.exposure.any(axis=2))
    right[~structure.determines & (exposed & structure.determines).any(axis=1, keepdims=True)] = 1
    against = (right < 0.5) | ruled
    least = np.minimum(right.min(axis=1, initial=1), 1 - evidence.doubt[starts]) * exposed.any(axis=1)
    least[dissents] = (priors.RULE_UNTRUE * (1 - evidence.doubt) * (domain.candidates != MISSING))[
        starts[dissents]
    ]
    # Another cell can take the blame only as far as this value is no typo, and has a home in other groups.
    blame = np.where(against, standing.outside, 1).min(axis=1, initial=1) * priors.LEFT_SIDE_BLAME**dissents
    typos = mistakes[:, :, MISTYPED].sum(axis=1) / (mistakes.sum(axis=(1, 2)) + 1e-300)
    blame *= (1 - typos).clip(0)
    rivals = blamed_with(structure, against, len(state.columns)) * blame[:, None]
    return Votes(votes, least, np.asarray(against.any(axis=1)), dissents, rivals)


def _decided(state: State, attribute: int, structure: Structure, evidence: Evidence) -> Floats:
    """[candidates, contexts]: the extra votes of cells that people decided in the same groups."""
    domain, rows = evidence.domain, state.decided_rows(attribute)
    if not len(rows):
        return np.zeros(evidence.support.shape)
    decided = Counts(attribute, structure.contexts)
    decided.update(rows, state.evidence.cells[rows], 1)
    votes = decided.of(decided.groups(domain.values), domain.candidates, domain.owner) * structure.determines
    filled = evidence.support * (domain.candidates > MISSING)[:, None]
    filled[domain.starts] += (domain.candidates[domain.starts] > MISSING)[:, None]
    settled = np.maximum.reduceat(filled, domain.starts) > priors.SETTLED_SHARE * domain.by_cell(filled)
    against = settled[domain.owner] & (2 * filled < domain.by_cell(filled)[domain.owner])
    against[domain.starts] = False
    return np.asarray(np.where(against, 0.0, votes) * priors.DECISION_ROWS)
