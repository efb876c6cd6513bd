"""Joins all the facts about some candidates into the matrix that a judge reads."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.records import Domain, FeatureMatrix, Structure
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts import groups, profile, spelling, values
from ihc_dagster.engine.robust.facts.similar_rows import SimilarRows
from ihc_dagster.engine.state import KNOWN_ERROR

RATES = (
    "mistyped",  # The estimated share of the column's cells that are typos.
    "replaced",  # The estimated share that hold an unrelated value.
    "blanked",  # The estimated share that have lost their value.
)
TABLE_RATES = tuple(f"{kind}, {which}" for which in ("mean", "highest", "second highest") for kind in RATES)
"""Each of those rates, summed up over the table's other columns."""


@dataclass(frozen=True)
class FirstPassCells:
    """What the first pass made of some cells and of their rows. Every array is by cell."""

    log_odds: Floats
    """The log odds that the cell is wrong."""
    best: Ints
    confidence: Floats
    doubts: Floats
    """[cells, columns]: the chance that each other cell of the row, as it is now taken to be, is wrong."""
    replaced: Mask
    """[cells, columns]: the other cells that are not taken as they came."""
    flagged: Mask
    """A rule or an expectation puts the cell in doubt."""


@dataclass(frozen=True)
class Facts:
    """A judge's input."""

    names: tuple[str, ...]
    matrix: Floats  # [judged candidates, names]


def gather(
    attribute: Attribute,
    domain: Domain,
    features: FeatureMatrix,
    log_chances: Floats,
    similar: SimilarRows,
    judged: Mask,
    first_pass: FirstPassCells | None,
) -> Facts:
    """Describe the `judged` candidates. With `first_pass`, add the facts that only the second judge reads.

    `log_chances` has each candidate's chance by the column's model.
    """
    structure = attribute.structure
    cells = domain.owner[judged]
    original = domain.originals[cells]
    candidates = domain.candidates[judged]
    known_error = attribute.state.marked(domain.rows, attribute.column, KNOWN_ERROR)[cells]
    compared = spelling.differences(attribute.vocabulary, attribute.lexicon, original, candidates)

    by_candidate = values.describe(attribute, original, candidates, ~known_error, compared)
    by_candidate |= {
        # The user has listed the cell among the known errors.
        "the cell is known to be wrong": known_error,
        # The log of the candidate's chance, given the rest of the row.
        "the model on the candidate": log_chances[judged],
        # The log of the chance of the cell's value, given the rest of the row.
        "the model on the own value": log_chances[domain.starts][cells],
    }
    by_candidate |= similar.describe(domain, judged)
    by_column = dict(zip(profile.COLUMN, structure.column_facts, strict=True))
    by_column |= dict(zip(profile.TABLE, structure.table_facts, strict=True))
    by_context = np.zeros((*features.totals.shape, len(groups.FIRST_PASS)), np.float32)
    if first_pass:
        by_candidate |= _first_pass_facts(first_pass, cells, candidates)
        by_column |= dict(zip(RATES, profile.log_share(structure.rates), strict=True))
        by_column |= dict(zip(TABLE_RATES, profile.log_share(structure.table_rates), strict=True))
        _fill_context_facts(by_context, structure, first_pass)

    blocks = (
        groups.describe(structure, domain, features, judged, by_context),
        compared.facts,
        np.array(list(by_candidate.values()), np.float32).T,
        np.broadcast_to(np.array(list(by_column.values()), np.float32), (len(cells), len(by_column))),
    )
    return Facts((*groups.NAMES, *spelling.NAMES, *by_candidate, *by_column), np.concatenate(blocks, axis=1))


def _first_pass_facts(first_pass: FirstPassCells, cells: Ints, candidates: Ints) -> dict[str, Floats | Mask]:
    return {
        # How sure the first pass was that the cell is wrong.
        "first look: log odds of an error": first_pass.log_odds[cells],
        # The chance that it gave to the cell's best candidate.
        "first look: confidence": first_pass.confidence[cells],
        # That best candidate was this one.
        "first look: chose the candidate": first_pass.best[cells] == candidates,
        # How many of the row's other cells are expected to be wrong still.
        "first look: doubt in the row": np.log1p(first_pass.doubts.sum(axis=1))[cells],
        # How many of the row's other cells were mended or hidden.
        "first look: cells replaced in the row": np.log1p(first_pass.replaced.sum(axis=1))[cells],
        # A rule or an expectation has flagged the cell.
        "flagged by a rule": first_pass.flagged[cells],
    }


def _fill_context_facts(facts: Floats, structure: Structure, first_pass: FirstPassCells) -> None:
    """Fill in [cells, contexts, `groups.FIRST_PASS`]."""
    doubt, replaced, strength = np.moveaxis(facts, 2, 0)
    for number, context in enumerate(structure.contexts):
        doubt[:, number] = profile.log_share(first_pass.doubts[:, context].max(axis=1))
        replaced[:, number] = first_pass.replaced[:, context].any(axis=1)
    strength[:] = structure.strength
