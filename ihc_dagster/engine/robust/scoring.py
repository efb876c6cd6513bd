"""Scores a domain's candidates: the column's model makes a shortlist, and a judge weighs its facts."""

from typing import Protocol

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Mask, row_maxima, softmax, top_candidates
from ihc_dagster.engine.records import Domain, FeatureMatrix
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.gather import Facts, FirstPassCells, gather
from ihc_dagster.engine.robust.facts.similar_rows import SimilarRows
from ihc_dagster.engine.robust.judge import Pass, shipped
from ihc_dagster.engine.robust.training import log_chances
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import KNOWN_ERROR
from ihc_dagster.engine.text.distances import distances

PROPOSED = 3
"""The judge weighs so many of the model's likeliest values."""
NEAREST = 3
"""It also weighs so many values that are spelled like the cell's."""
CELLS_PER_BLOCK = 1000
"""The facts of so many cells are in memory at once."""
IMPOSSIBLE = -1e9
"""The log odds of a candidate that is not judged, or not allowed."""


class Scorer(Protocol):
    """Whatever turns facts into log odds: the shipped judges, or training's recorder."""

    def __call__(
        self, which_pass: Pass, attribute: Attribute, domain: Domain, judged: Mask, facts: Facts, /
    ) -> Floats:
        """Return the log odds of each judged candidate."""


def by_shipped_judge(
    which_pass: Pass, _attribute: Attribute, _domain: Domain, _judged: Mask, facts: Facts
) -> Floats:
    """Score with the package's weights, and refuse them if they were trained on other facts."""
    judge = shipped(which_pass)
    if judge.names != facts.names:
        raise RuntimeError("The judge was trained on other facts than the engine gathers. Run `./run train`.")
    return judge.log_odds(facts.matrix)


def _best(scores: Floats, eligible: Mask, domain: Domain, most: int) -> Mask:
    """Mark each cell's `most` eligible candidates with the highest scores."""
    positions = top_candidates(np.where(eligible, scores, -np.inf), domain.starts, most).ravel()
    is_best = np.zeros(len(scores), bool)
    is_best[positions[positions >= 0]] = True
    return np.asarray(is_best & eligible)


def shortlist(
    attribute: Attribute,
    domain: Domain,
    features: FeatureMatrix,
    chances: Floats,
    similar: SimilarRows,
    allowed: Mask,
) -> Mask:
    """Pick the candidates to judge.

    They are the likeliest by the model's log `chances`, the nearest in spelling, the one that similar rows
    favour, missing if a group has blanks, and `OTHER`.
    """
    original = domain.originals[domain.owner]
    lengths = attribute.vocabulary.lengths
    rivals = allowed & (domain.candidates > MISSING) & (domain.candidates != original)
    compared = rivals & (original > MISSING)
    edits = np.zeros(len(original))
    edits[compared] = distances(attribute.vocabulary, original[compared], domain.candidates[compared])
    near = compared & (2 * edits <= np.maximum(lengths[original], lengths[domain.candidates.clip(0)]))

    judged = _best(chances, rivals, domain, PROPOSED)
    judged |= _best(chances / 10 - edits, near, domain, NEAREST)  # The model only breaks ties in spelling.
    judged |= _best(similar.votes, rivals & (similar.votes > 0), domain, 1)
    judged |= (
        allowed & (domain.candidates == MISSING) & (original != MISSING) & (row_maxima(features.support) > 0)
    )
    judged[domain.others] = True
    return np.asarray(judged)


def log_odds(
    attribute: Attribute,
    domain: Domain,
    features: FeatureMatrix,
    scorer: Scorer,
    first_pass: FirstPassCells | None = None,
    allowed: Mask | None = None,
) -> Floats:
    """Return each candidate's log odds against its cell's value. Given `first_pass`, this is the second."""
    chances = log_chances(attribute, domain, features)
    similar = SimilarRows.gather(attribute, domain)
    allowed = np.ones(len(chances), bool) if allowed is None else allowed
    judged = shortlist(attribute, domain, features, chances, similar, allowed)
    scores = np.full(len(chances), IMPOSSIBLE)
    for first_cell in range(0, len(domain.rows), CELLS_PER_BLOCK):
        block = judged & (domain.owner >= first_cell) & (domain.owner < first_cell + CELLS_PER_BLOCK)
        facts = gather(attribute, domain, features, chances, similar, block, first_pass)
        scores[block] = scorer("second" if first_pass else "first", attribute, domain, block, facts)
    known_error = attribute.state.marked(domain.rows, attribute.column, KNOWN_ERROR)
    scores[domain.starts] = np.where(known_error, IMPOSSIBLE, 0.0)
    return scores


def verdicts_of(domain: Domain, features: FeatureMatrix, scores: Floats) -> Verdicts:
    """Turn log odds into chances. A candidate that is impossible is not shown."""
    shown = scores > IMPOSSIBLE / 2
    shown[domain.starts] = True
    return Verdicts.from_posterior(domain, features, softmax(scores, domain.owner, domain.starts), shown)
