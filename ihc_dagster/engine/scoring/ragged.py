"""Builds and narrows the ragged arrays of a `Domain`."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.records import Domain

PAD = -9


@kernel
def _first_mentions(candidates: Ints) -> tuple[Ints, Ints, Ints]:
    """Return a domain's `starts`, `owner` and `candidates`, without padding and repeats."""
    starts = np.empty(len(candidates), np.int64)
    owner = np.empty(candidates.size, np.int64)
    kept = np.empty(candidates.size, np.int64)
    size = 0
    for cell in range(len(candidates)):
        starts[cell] = size
        for position in range(candidates.shape[1]):
            code = candidates[cell, position]
            earlier = starts[cell]
            while code != PAD and earlier < size and kept[earlier] != code:
                earlier += 1
            if code != PAD and earlier == size:
                owner[size] = cell
                kept[size] = code
                size += 1
    return starts, owner[:size].copy(), kept[:size].copy()


def domain_of(rows: Ints, values: Ints, candidates: Ints) -> Domain:
    """Make a domain from a matrix of candidates by cell, with `PAD` for none. Repeats are dropped."""
    return Domain(rows, values, *_first_mentions(np.ascontiguousarray(candidates, np.int64)))


def narrowed(domain: Domain, cells: Mask, labels: Ints | None = None) -> Domain:
    """Return the domain of only some cells. `labels` are positions among the candidates of all of them."""
    kept = cells[domain.owner]
    positions = np.cumsum(kept) - 1
    return Domain(
        domain.rows[cells],
        domain.values[cells],
        positions[domain.starts[cells]],
        (np.cumsum(cells) - 1)[domain.owner[kept]],
        domain.candidates[kept],
        None if labels is None else positions[labels[cells]],
    )


def with_candidates(domain: Domain, attribute: int) -> tuple[Ints, Ints]:
    """Return each candidate's row, and that row's values with the candidate put in."""
    values = domain.values[domain.owner]
    values[:, attribute] = domain.candidates
    return domain.rows[domain.owner], values
