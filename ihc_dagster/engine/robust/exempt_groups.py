"""Groups of rows that go against a dependency as one.

Mistakes fall here and there. When nearly all rows of one branch or country differ from the rest, each
in its own way, the dependency more likely does not hold for them, and a person should decide.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask, union
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.state import State

FEWEST_VALUES = 5
"""The doubted rows of an exempt group hold at least so many different values."""
LEAST_SHARE = 0.8
"""At least this share of an exempt group's rows are doubted."""
REMEMBERED = 500
"""The earlier doubted rows that count. A larger group is learned as real variety anyway."""


def in_exempt_group(state: State, column: int, rows: Ints, outvoted: Mask) -> Mask:
    """Tell which of the outvoted cells belong to an exempt group, by the value of any one other column.

    A dirty column has no such groups: there they are a bad reporter's rows.
    """
    exempt = np.zeros(len(rows), bool)
    doubted_rows = union(rows[outvoted], state.doubted[column].view[-REMEMBERED:])
    if not outvoted.any() or len(doubted_rows) < FEWEST_VALUES or state.structures[column].is_dirty:
        return exempt
    doubted = state.canonical.cells[doubted_rows[doubted_rows >= state.first_row]]
    doubted = doubted[doubted[:, column] != MISSING]

    values = state.canonical.cells[rows[outvoted]]
    group_sizes = np.zeros(values.shape, np.int64)
    for other in range(len(state.columns)):
        if other != column and other not in state.column_settings.keys:
            group_sizes[:, other] = state.frequencies(other)[values[:, other]]
    exempt[outvoted] = _in_mostly_doubted_group(values, group_sizes, doubted, column)
    exempt &= state.canonical.cells[rows, column] != MISSING
    return exempt


@kernel
def _in_mostly_doubted_group(values: Ints, group_sizes: Ints, doubted: Ints, target: int) -> Mask:
    """Test each row of `values` against the `doubted` rows. All three arrays have the table's columns.

    `group_sizes` says how many rows of the whole table share each value.
    """
    exempt = np.zeros(len(values), np.bool_)
    target_values = np.empty(len(doubted), np.int64)
    for column in range(values.shape[1]):
        doubted_codes = doubted[:, column].copy()
        for row in range(len(values)):
            size = group_sizes[row, column]
            code = values[row, column]
            if code == MISSING or size < FEWEST_VALUES or size * LEAST_SHARE > len(doubted):
                continue
            doubted_members = 0
            for other in range(len(doubted_codes)):
                doubted_members += doubted_codes[other] == code
            if doubted_members >= LEAST_SHARE * size:
                distinct = 0
                for value in doubted[doubted_codes == code, target]:
                    target_values[distinct] = value
                    distinct += not (target_values[:distinct] == value).any()
                exempt[row] |= distinct >= FEWEST_VALUES
    return exempt
