"""The facts on whether the rows of two values agree in the other columns.

`spellings/cooccurrence.py` fetches the rows. For each other column, *agreement* is the share of the rarer
value's rows that hold what some row of the commoner holds, *strength* is how far the clusters determine the
column, and *surprise* is the negative logarithm of the probability of agreeing by chance.
"""

from collections.abc import Callable

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints
from ihc_dagster.engine.coded.compiled import kernel

RowFacts = Callable[[Ints, Ints], dict[str, Floats]]
"""Returns these facts for pairs of values, from the codes of the rarer and of the commoner."""
ROW_FACT_NAMES = (
    # The strength of the strongest column.
    "rows: how far the things fix the column that they fix most",
    # The agreement in the strongest column.
    "rows: agreement in that column",
    # The highest product of agreement, strength and surprise in any column.
    "rows: the strongest support",
    # The highest product of disagreement and strength in any column.
    "rows: the strongest contradiction",
    # The highest product of agreement and surprise in any column, however weak.
    "rows: the most surprising agreement",
    # The mean agreement, with each column weighted by its surprise.
    "rows: agreement over all columns",
    # The mean surprise of the columns.
    "rows: how much the columns can tell",
)
_STRENGTH, _AGREEMENT, _SUPPORT, _CONTRADICTION, _SURPRISING, _MEAN_AGREEMENT, _MEAN_SURPRISE = range(7)
NO_EVIDENCE = -1.0
"""The value of each fact where the rest of the row says nothing."""
MIN_CHANCE = 1e-4
"""This floor on the probability of agreeing by chance bounds the surprise."""


def no_row_facts(rarer: Ints, _commoner: Ints) -> dict[str, Floats]:
    """Return the facts for values whose rows cannot be compared."""
    return dict.fromkeys(ROW_FACT_NAMES, np.full(len(rarer), NO_EVIDENCE))


def compare_rows(other_values: Ints, pairs: Ints, strengths: Floats, chance: Floats) -> dict[str, Floats]:
    """Return the facts for pairs of values.

    Args:
        other_values: [other columns, values, rows]: the other cells of some rows of each value.
        pairs: [pairs, 2]: positions among those values, the rarer first.
        strengths: By other column.
        chance: By other column: how often any two rows agree.
    """
    return dict(zip(ROW_FACT_NAMES, _compare_rows(other_values, pairs, strengths, chance).T, strict=True))


@kernel
def _compare_rows(other_values: Ints, pairs: Ints, strengths: Floats, chance: Floats) -> Floats:
    all_facts = np.full((len(pairs), len(ROW_FACT_NAMES)), NO_EVIDENCE)
    for pair in range(len(pairs)):
        compared_columns = total_surprise = weighted_agreement = 0.0
        for column, strength in enumerate(strengths):
            rarer_cells = other_values[column, pairs[pair, 0]]
            commoner_cells = other_values[column, pairs[pair, 1]]
            rarer_rows = agreeing_rows = 0
            for value in rarer_cells:
                is_shared = False
                for other in commoner_cells:
                    is_shared |= other == value
                rarer_rows += value != MISSING
                agreeing_rows += is_shared and value != MISSING
            commoner_rows = np.count_nonzero(commoner_cells)
            if not rarer_rows or not commoner_rows:
                continue

            agreement = agreeing_rows / rarer_rows
            by_chance = 1 - (1 - chance[column]) ** commoner_rows
            surprise = -np.log(max(by_chance, MIN_CHANCE))
            compared_columns += 1
            total_surprise += surprise
            weighted_agreement += surprise * agreement

            facts = all_facts[pair]
            if strength > facts[_STRENGTH]:
                facts[_STRENGTH] = strength
                facts[_AGREEMENT] = agreement
            facts[_SUPPORT] = max(facts[_SUPPORT], agreement * strength * surprise)
            facts[_CONTRADICTION] = max(facts[_CONTRADICTION], (1 - agreement) * strength)
            facts[_SURPRISING] = max(facts[_SURPRISING], agreement * surprise)
            facts[_MEAN_AGREEMENT] = weighted_agreement / (total_surprise + 1e-9)
            facts[_MEAN_SURPRISE] = total_surprise / compared_columns
    return all_facts
