"""Facts about a cell's value and a candidate in the whole column, and in the rest of the table."""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, OTHER, Floats, Ints, Mask
from ihc_dagster.engine.records import SuspectedTypos
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.spelling import Differences
from ihc_dagster.engine.robust.lexicon import rows_elsewhere


def describe(
    attribute: Attribute, original: Ints, candidates: Ints, is_counted: Mask, compared: Differences
) -> dict[str, Floats | Mask]:
    """Return the facts by name. All arrays are by candidate, and counts are given as log(1 + n).

    `is_counted` says where the cell is among the column's counts, from which it is then taken out.
    """
    codes = np.maximum(candidates, MISSING)
    original_rows = np.log1p(attribute.frequencies[original] - is_counted)
    candidate_rows = np.log1p(attribute.frequencies[codes] * (candidates != OTHER))
    elsewhere = np.log1p(rows_elsewhere(attribute.state, attribute.column, np.stack((original, codes))))

    typos = _column_typos(attribute)
    table_edits = _table_edits(attribute)
    is_its_typo = (typos.intended.get(original) == candidates) & (candidates > MISSING)
    other_typos = typos.values_by_intended.get(codes) - is_its_typo
    other_typo_cells = typos.cells_by_intended.get(codes) - is_its_typo * typos.cells.get(original)
    sampled_share = attribute.structure.probes / max(attribute.structure.rows, 1)
    same_edit = typos.edits.get(compared.edit_keys) * compared.near
    same_edit_anywhere = table_edits.get(compared.edit_keys) * compared.near
    return {
        # The cell is empty, or holds a placeholder.
        "the cell is blank": original == MISSING,
        # The repair would erase the cell.
        "the candidate is blank": candidates == MISSING,
        # The candidate is `OTHER`, which stands for all values that are not listed.
        "the candidate is any other value": candidates == OTHER,
        # How many other cells of the column hold the cell's value.
        "other rows with the own value": original_rows,
        # The cell's value occurs only here.
        "no other row has the own value": original_rows == 0,
        # How many cells of the column hold the candidate.
        "rows with the candidate": candidate_rows,
        # How much more frequent the cell's value is than the candidate.
        "own rows over the candidate's": original_rows - candidate_rows,
        # How often the cell's value occurs in the other column that has it most.
        "rows with the own value in another column": elsewhere[0],
        # How often the candidate occurs in the other column that has it most.
        "rows with the candidate in another column": elsewhere[1],
        # The words that differ have at least half of their letters in common.
        "the spellings are near": compared.near,
        # How many values look like typos of the cell's value.
        "satellites of the own value": np.log1p(typos.values_by_intended.get(original)),
        # How many other values look like typos of the candidate.
        "other satellites of the candidate": np.log1p(other_typos),
        # How many rows those values have, scaled from the sample to the table.
        "rows of those satellites": np.log1p(other_typo_cells / max(sampled_share, 1e-6)),
        # How many other suspected typos and variants of the column show the same edit.
        "the same edit in the column": np.log1p((same_edit - is_its_typo).clip(0)),
        # How many of the other columns' show the same edit.
        "the same edit in other columns": np.log1p(same_edit_anywhere - same_edit),
        # How many suspected typos and variants the whole table has.
        "all edits in the table": np.full(len(original), np.log1p(table_edits.sums.sum())),
    }


class _SumsByKey:
    """The summed weights of each key; by default, how often it occurs."""

    def __init__(self, keys: Ints, weights: Ints | None = None) -> None:
        distinct_keys, positions = np.unique(keys, return_inverse=True)
        self._keys = np.append(distinct_keys, np.iinfo(np.int64).max)  # So that any search lands on a key.
        self.sums: Floats = np.bincount(positions, weights, len(self._keys)).astype(float)

    def get(self, keys: Ints) -> Floats:
        positions = np.searchsorted(self._keys, keys)
        return np.asarray(self.sums[positions] * (self._keys[positions] == keys))


class _TypoLookups(NamedTuple):
    """A column's `SuspectedTypos`, ready to be looked up."""

    values_by_intended: _SumsByKey
    cells_by_intended: _SumsByKey
    intended: _SumsByKey
    cells: _SumsByKey
    edits: _SumsByKey


def _column_typos(attribute: Attribute) -> _TypoLookups:
    typos: SuspectedTypos = attribute.structure.suspected_typos

    def build() -> _TypoLookups:
        return _TypoLookups(
            values_by_intended=_SumsByKey(typos.intended),
            cells_by_intended=_SumsByKey(typos.intended, typos.cells),
            intended=_SumsByKey(typos.codes, typos.intended),  # A code occurs once, so its sum is one code.
            cells=_SumsByKey(typos.codes, typos.cells),
            edits=_SumsByKey(typos.edit_keys),
        )

    return attribute.state.cached(("suspected typos", attribute.column), attribute.structure.rows, build)


def _table_edits(attribute: Attribute) -> _SumsByKey:
    structures = attribute.structures

    def build() -> _SumsByKey:
        return _SumsByKey(np.concatenate([fit.suspected_typos.edit_keys for fit in structures.values()]))

    version = tuple((column, structure.rows) for column, structure in structures.items())
    with attribute.state.lock:
        return attribute.state.cached("edits", version, build)
