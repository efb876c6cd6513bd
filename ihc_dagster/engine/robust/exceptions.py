"""Groups of rows that go against a dependency as one.

Mistakes fall here and there. When nearly all rows of one branch or country differ from the rest, each
in its own way, the dependency more likely does not hold for them, and a person should decide.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask, union
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.state import State

FEWEST_VALUES = 5
LEAST_SHARE = 0.8
REMEMBERED = 500
"""Earlier doubted rows that count; a larger group is learned as real variety anyway."""


@kernel
def _in_such_a_group(own: Ints, sizes: Ints, doubted: Ints, attribute: int) -> Mask:
    """`sizes` has the rows of the whole table that share each of these rows' values."""
    found, held = np.zeros(len(own), np.bool_), np.empty(len(doubted), np.int64)
    for column in range(own.shape[1]):
        codes = doubted[:, column].copy()
        for row in range(len(own)):
            size, code, members = sizes[row, column], own[row, column], 0
            if code != MISSING and size >= FEWEST_VALUES and size * LEAST_SHARE <= len(doubted):
                for other in range(len(codes)):
                    members += codes[other] == code
                if members >= LEAST_SHARE * size:
                    kinds = 0
                    for value in doubted[codes == code, attribute]:
                        held[kinds] = value
                        kinds += not (held[:kinds] == value).any()
                    found[row] |= kinds >= FEWEST_VALUES
    return found


def exceptional(state: State, attribute: int, rows: Ints, outvoted: Mask) -> Mask:
    """Which of the outvoted rows belong to such a group. In a dirty column it is a bad source."""
    found = np.zeros(len(rows), bool)
    doubted = union(rows[outvoted], state.doubted[attribute].view[-REMEMBERED:])
    if not outvoted.any() or len(doubted) < FEWEST_VALUES or state.structures[attribute].is_dirty:
        return found
    values = state.canonical.cells[doubted[doubted >= state.first_row]]
    values = values[values[:, attribute] != MISSING]
    columns = [c for c in range(len(state.columns)) if c != attribute and c not in state.column_settings.keys]
    own = state.canonical.cells[rows[outvoted]]
    sizes = np.zeros(own.shape, np.int64)
    for column in columns:
        sizes[:, column] = state.frequencies(column)[own[:, column]]
    found[outvoted] = _in_such_a_group(own, sizes, values, attribute)
    found &= state.canonical.cells[rows, attribute] != MISSING
    return found
