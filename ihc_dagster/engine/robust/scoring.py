"""From a domain to each candidate's log odds: the column's model proposes, and a judge weighs the facts."""

from typing import Protocol

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Mask, leading, row_maxima, softmax
from ihc_dagster.engine.records import Domain, FeatureMatrix
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.gather import Facts, Hindsight, gather
from ihc_dagster.engine.robust.facts.kin import Kin
from ihc_dagster.engine.robust.judge import Look, shipped
from ihc_dagster.engine.robust.training import log_chances
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import KNOWN_ERROR
from ihc_dagster.engine.text.distances import distances

PROPOSED, NEAREST = 3, 3
"""The judge weighs so many of the model's likeliest values, and so many that are spelled like the cell's."""
IMPOSSIBLE = -1e9


class Weigher(Protocol):
    def __call__(
        self, look: Look, attribute: Attribute, domain: Domain, judged: Mask, facts: Facts, /
    ) -> Floats:
        """Return the log odds of each judged candidate. Training has a weigher of its own."""


def by_shipped_judge(
    look: Look, _attribute: Attribute, _domain: Domain, _judged: Mask, facts: Facts
) -> Floats:
    judge = shipped(look)
    if judge.names != facts.names:
        raise RuntimeError("The judge was trained on other facts than the engine gathers. Run `./run train`.")
    return judge.log_odds(facts.matrix)


def _best(scores: Floats, eligible: Mask, domain: Domain, most: int) -> Mask:
    places = leading(np.where(eligible, scores, -np.inf), domain.starts, most).ravel()
    found = np.zeros(len(scores), bool)
    found[places[places >= 0]] = True
    return np.asarray(found & eligible)


def shortlist(
    attribute: Attribute, domain: Domain, design: FeatureMatrix, model: Floats, kin: Kin, allowed: Mask
) -> Mask:
    """Pick the likeliest candidates, the nearest in spelling, the kin's, a group's blank, and `OTHER`."""
    own, lengths = domain.candidates[domain.starts][domain.owner], attribute.vocabulary.lengths
    values = allowed & (domain.candidates > MISSING) & (domain.candidates != own)
    compared = values & (own > MISSING)
    edits = np.zeros(len(own))
    edits[compared] = distances(attribute.vocabulary, own[compared], domain.candidates[compared])
    near = compared & (2 * edits <= np.maximum(lengths[own], lengths[domain.candidates.clip(0)]))

    judged = _best(model, values, domain, PROPOSED) | _best(model / 10 - edits, near, domain, NEAREST)
    judged |= _best(kin.votes, values & (kin.votes > 0), domain, 1)
    judged |= allowed & (domain.candidates == MISSING) & (own != MISSING) & (row_maxima(design.support) > 0)
    judged[domain.starts + 1] = True
    return np.asarray(judged)


def log_odds(
    attribute: Attribute,
    domain: Domain,
    design: FeatureMatrix,
    weigh: Weigher,
    hindsight: Hindsight | None = None,
    allowed: Mask | None = None,
) -> Floats:
    """Return each candidate's log odds against its cell's own value."""
    model = log_chances(attribute, domain, design)
    kin = Kin.of(attribute, domain)
    allowed = np.ones(len(model), bool) if allowed is None else allowed
    judged = shortlist(attribute, domain, design, model, kin, allowed)
    facts = gather(attribute, domain, design, model, kin, judged, hindsight)
    scores = np.full(len(model), IMPOSSIBLE)
    scores[judged] = weigh("second" if hindsight else "first", attribute, domain, judged, facts)
    scores[domain.starts] = IMPOSSIBLE * attribute.state.marked(domain.rows, attribute.place, KNOWN_ERROR)
    return scores


def verdicts_of(domain: Domain, design: FeatureMatrix, scores: Floats) -> Verdicts:
    """Turn log odds into chances. A candidate that is impossible is not shown."""
    shown = scores > IMPOSSIBLE / 2
    shown[domain.starts] = True
    return Verdicts.of(domain, design, softmax(scores, domain.owner, domain.starts), shown)
