"""All the facts of some candidates, side by side."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.records import Domain, FeatureMatrix
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts import groups, profile, spelling, values
from ihc_dagster.engine.robust.facts.kin import Kin
from ihc_dagster.engine.state import KNOWN_ERROR

RATES = ("mistyped", "replaced", "blanked")
"""The kinds of error whose rates the first look estimates."""
TABLE_RATES = tuple(f"{kind}, {which}" for which in ("mean", "highest", "second highest") for kind in RATES)


@dataclass(frozen=True)
class Hindsight:
    """What the first look made of some cells and of their rows. Every array is by cell."""

    odds: Floats
    """The log odds that the cell is wrong."""
    best: Ints
    confidence: Floats
    doubts: Floats  # [cells, columns]: the chance that each other cell, as it is now taken to be, is wrong
    replaced: Mask  # [cells, columns]: the other cells that are not taken as they came
    flagged: Mask
    """The cells that a rule or an expectation puts in doubt."""


@dataclass(frozen=True)
class Facts:
    names: tuple[str, ...]
    matrix: Floats  # [judged candidates, names]


def gather(
    attribute: Attribute,
    domain: Domain,
    design: FeatureMatrix,
    model: Floats,
    kin: Kin,
    judged: Mask,
    hindsight: Hindsight | None,
) -> Facts:
    """Describe the judged candidates. `model` is the log of each candidate's chance by the column's model."""
    structure, cells = attribute.structure, domain.owner[judged]
    own, candidates = domain.candidates[domain.starts][cells], domain.candidates[judged]
    known = attribute.state.marked(domain.rows, attribute.place, KNOWN_ERROR)[cells]
    compared = spelling.differences(attribute.vocabulary, attribute.lexicon, own, candidates)

    by_name = values.describe(attribute, own, candidates, ~known, compared) | {
        "the cell is known to be wrong": known,
        "the model on the candidate": model[judged],
        "the model on the own value": model[domain.starts][cells],
    }
    by_name |= kin.describe(domain, judged)
    constant = dict(zip(profile.COLUMN, structure.column_facts, strict=True))
    constant |= dict(zip(profile.TABLE, structure.table_facts, strict=True))
    beliefs = np.zeros((*design.totals.shape, len(groups.BELIEF)), np.float32)
    if hindsight:
        by_name |= {
            "first look: log odds of an error": hindsight.odds[cells],
            "first look: confidence": hindsight.confidence[cells],
            "first look: chose the candidate": hindsight.best[cells] == candidates,
            "first look: doubt in the row": np.log1p(hindsight.doubts.sum(axis=1))[cells],
            "first look: cells replaced in the row": np.log1p(hindsight.replaced.sum(axis=1))[cells],
            "flagged by a rule": hindsight.flagged[cells],
        }
        constant |= dict(zip(RATES, profile.log_share(structure.rates), strict=True))
        constant |= dict(zip(TABLE_RATES, profile.log_share(structure.table_rates), strict=True))
        for place, context in enumerate(structure.contexts):
            beliefs[:, place, 0] = profile.log_share(hindsight.doubts[:, context].max(axis=1))
            beliefs[:, place, 1] = hindsight.replaced[:, context].any(axis=1)
        beliefs[:, :, 2] = structure.strength

    blocks = (
        groups.describe(structure, domain, design, judged, beliefs),
        compared.facts,
        np.array(list(by_name.values()), np.float32).T,
        np.broadcast_to(np.array(list(constant.values()), np.float32), (len(cells), len(constant))),
    )
    return Facts((*groups.NAMES, *spelling.NAMES, *by_name, *constant), np.concatenate(blocks, axis=1))
