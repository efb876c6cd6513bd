"""How often one value is expected as a misspelling of another, and what that makes of its count."""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.chance import repeated
from ihc_dagster.engine.robust.typos.edits import SLIPS


class Pairs(NamedTuple):
    """Values, each with one that it may be a misspelling of. Four fields are `Edits.weigh`'s."""

    seen: Ints
    true: Ints
    generic: Floats
    learned: Floats
    variant: Floats
    slip: Ints
    sibling: Mask
    spelling: Mask
    """The column alone may tell against it. Not so for another number, or a name with fewer words."""
    telltale: Floats
    """The part of `learned` that gives a value away."""

    @classmethod
    def of(cls, seen: Ints, true: Ints, facts: Floats) -> "Pairs":
        """`facts` is [pairs, 6]: the fields from `generic` to `spelling`."""
        generic, learned, variant, slip, sibling, spelling = np.array(facts.T, order="C")
        telltale = np.maximum(learned - priors.TELLTALE * generic, 0)
        codes = seen.astype(np.int64), true.astype(np.int64)
        return cls(*codes, generic, learned, variant, slip.astype(int), sibling > 0, spelling > 0, telltale)


class Rates(NamedTuple):
    column: float
    table: float
    cells: float
    """The column's that hold a value."""
    cloud: Floats
    """By value and kind of slip: the cells that are taken to hold it by that slip."""
    by_slip: Floats


@kernel
def expected(pairs: Pairs, counts: Ints, rates: Rates) -> Floats:
    """The share of a value's cells that become the other: by the column's rate, by the rate of such
    slips in its other values, or by the table's if the edit has spoiled other columns."""
    shares = np.empty(len(pairs.seen))
    for at in range(len(shares)):
        slip, generic = pairs.slip[at], pairs.generic[at]
        exposed = SLIPS[slip] * rates.cells
        exposed = max(exposed - generic * counts[pairs.true[at]], exposed / 2)
        cloud = rates.by_slip[slip] - rates.cloud[pairs.seen[at], slip]
        cloud /= exposed + priors.POOLED_CELLS * SLIPS[slip]
        shares[at] = max(rates.column * pairs.learned[at], cloud * generic, rates.table * pairs.telltale[at])
    return shares


@kernel
def weigh(codes: Ints, pairs: Pairs, counts: Ints, rates: Rates) -> Floats:
    """[3, values]: the cells that slips would give each, and how likely it is as a misspelling and as the
    source of its neighbours. Both are over the number of real values with about its count, which Zipf's law
    gives. The pairs are in the order of the values."""
    found, shares, at = np.zeros((3, len(codes))), expected(pairs, counts, rates), 0
    for place, code in enumerate(codes):
        count, slips = max(float(counts[code]), 1.0), 0.0
        while at < len(shares) and pairs.seen[at] == code:
            share, theirs = shares[at] * pairs.spelling[at], float(counts[pairs.true[at]])
            found[0, place] += share * theirs
            slips += share * theirs * (theirs >= count)
            found[1, place] += priors.BURST * pairs.telltale[at] * pairs.spelling[at]
            found[2, place] += repeated(theirs, share * count, 0.0, priors.TYPO_SHAPE) * theirs * (theirs + 1)
            at += 1
        found[1, place] += repeated(count, slips, slips, priors.TYPO_SHAPE) * count * (count + 1)
    return found
