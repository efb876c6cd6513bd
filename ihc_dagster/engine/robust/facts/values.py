"""Facts about a cell's value and a candidate in the whole column, and in the rest of the table."""

from collections.abc import Mapping

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, OTHER, Floats, Ints, Mask
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.spelling import Differences
from ihc_dagster.engine.robust.lexicon import rows_elsewhere


def _tally(keys: Ints, weights: Ints | None = None) -> tuple[Ints, Floats]:
    listed, places = np.unique(keys, return_inverse=True)
    return np.append(listed, np.iinfo(np.int64).max), np.bincount(places, weights, len(listed) + 1).astype(
        float
    )


def _look_up(tally: tuple[Ints, Floats], asked: Ints) -> Floats:
    keys, counts = tally
    places = np.searchsorted(keys, asked)
    return np.asarray(counts[places] * (keys[places] == asked))


def _fits(structures: Mapping[int, Structure]) -> tuple[tuple[int, int], ...]:
    return tuple((attribute, structure.rows) for attribute, structure in structures.items())


def _satellite_tallies(attribute: Attribute) -> dict[str, tuple[Ints, Floats]]:
    state, structures, own = attribute.state, attribute.structures, attribute.structure.satellites

    def of_the_table() -> tuple[Ints, Floats]:
        return _tally(np.concatenate([each.satellites.edit_keys for each in structures.values()]))

    def of_the_column() -> dict[str, tuple[Ints, Floats]]:
        return {
            "values by source": _tally(own.sources),
            "cells by source": _tally(own.sources, own.cells),
            "source": _tally(own.codes, own.sources),
            "cells": _tally(own.codes, own.cells),
            "edits": _tally(own.edit_keys),
        }

    with state.lock:
        table = state.cached("edits", _fits(structures), of_the_table)
    return state.cached(("satellites", attribute.place), attribute.structure.rows, of_the_column) | {
        "all": table
    }


def describe(
    attribute: Attribute, own: Ints, candidates: Ints, counted: Mask, compared: Differences
) -> dict[str, Floats | Mask]:
    """`counted` says where the cell is among the column's counts. Counts are given as log(1 + n)."""
    frequencies, listed = attribute.frequencies, np.maximum(candidates, MISSING)
    own_rows = np.log1p(frequencies[own] - counted)
    candidate_rows = np.log1p(frequencies[listed] * (candidates != OTHER))
    elsewhere = np.log1p(rows_elsewhere(attribute.state, attribute.place, np.stack((own, listed))))

    tallies = _satellite_tallies(attribute)
    is_satellite = (_look_up(tallies["source"], own) == candidates) & (candidates > MISSING)
    other_cells = _look_up(tallies["cells by source"], listed) - is_satellite * _look_up(
        tallies["cells"], own
    )
    probed = attribute.structure.probes / max(attribute.structure.rows, 1)
    same_edit = _look_up(tallies["edits"], compared.edit_keys) * compared.near
    same_edit_anywhere = _look_up(tallies["all"], compared.edit_keys) * compared.near
    return {
        "the cell is blank": own == MISSING,
        "the candidate is blank": candidates == MISSING,
        "the candidate is any other value": candidates == OTHER,
        "other rows with the own value": own_rows,
        "no other row has the own value": own_rows == 0,
        "rows with the candidate": candidate_rows,
        "own rows over the candidate's": own_rows - candidate_rows,
        "rows with the own value in another column": elsewhere[0],
        "rows with the candidate in another column": elsewhere[1],
        "the spellings are near": compared.near,
        "satellites of the own value": np.log1p(_look_up(tallies["values by source"], own)),
        "other satellites of the candidate": np.log1p(
            _look_up(tallies["values by source"], listed) - is_satellite
        ),
        "rows of those satellites": np.log1p(other_cells / max(probed, 1e-6)),
        "the same edit in the column": np.log1p((same_edit - is_satellite).clip(0)),
        "the same edit in other columns": np.log1p(same_edit_anywhere - same_edit),
        "all edits in the table": np.full(len(own), np.log1p(tallies["all"][1].sum())),
    }
