"""Co-occurrence: how far two values come with the same values in the other columns.

`Turkey` and `turkey` stay apart if one always comes with `country` and the other with `bird`.
"""

from functools import cached_property

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Floats, Ints, Mask, spread
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import free_slots, slot_of
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import ColumnValues
from ihc_dagster.engine.spellings.keyers import case, punctuation
from ihc_dagster.engine.spellings.keyers.keyer import Cluster
from ihc_dagster.engine.spellings.notations.notation import Notation
from ihc_dagster.engine.spellings.pairs.facts.rows import compare_rows, no_row_facts
from ihc_dagster.engine.spellings.row_sample import ClusterSample, build_sample, column_strengths
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS

SAMPLE_ROWS = 4000
"""The other columns' strengths are measured on so many rows."""
ROWS_PER_CLUSTER = 200
"""So many rows of a cluster are read, spread over the `LATEST_ROWS` of each of its values."""
LATEST_ROWS = 2000
ROWS_PER_VALUE = 10
"""The pair judge's facts are taken from so many of a value's latest rows."""


@kernel
def _has_second_meaning(cells: Ints, other_cells: Ints, strength: float) -> bool:
    """Tell whether too many of one cluster's cells share a value that the other cluster never comes with.

    So `WA` is not `Washington` if many of its rows are in Australia. "Too many" is more than the column's
    strength leaves unexplained.
    """
    if len(other_cells) < priors.SETTLED_ROWS or strength <= 0.5:
        return False
    for value in cells:
        other_rows = 0
        for other in other_cells:
            other_rows += other == value
        if other_rows == 0:
            rows = 0
            for other in cells:
                rows += other == value
            if rows > priors.MAX_INDEPENDENT_ROWS and rows > (1 - strength) * len(cells):
                return True
    return False


@kernel
def _likelihood_ratio(
    sample: ClusterSample, strengths: Floats, included: Mask, first: Ints, second: Ints
) -> float:
    """Weigh the other values of two clusters, each as [other columns, rows].

    `strengths` and `included` are the results of `column_strengths`.
    """
    contradiction = support = 1.0
    slots = free_slots(8 * ROWS_PER_CLUSTER)
    keys = np.empty(ROWS_PER_CLUSTER, np.int64)
    for column, strength in enumerate(strengths):
        smaller = first[column][first[column] != MISSING]
        larger = second[column][second[column] != MISSING]
        if strength <= priors.ERROR_RATE or not len(smaller) or not len(larger):
            continue
        if len(smaller) > len(larger):
            smaller, larger = larger, smaller

        # Count the larger side's values. A value that it lacks finds the slot -1, and so the last count, 0.
        slots[:] = -1
        counts = np.zeros(len(larger) + 1)
        for position, value in enumerate(larger):
            slot = slot_of(slots, keys, value)
            if slots[slot] < 0:
                slots[slot] = position
                keys[position] = value
            counts[slots[slot]] += 1
        typical_count = priors.ERROR_RATE * len(larger)  # A rarer value may be an error.

        typical_rows = shared_rows = 0
        for value in smaller:
            count = counts[slots[slot_of(slots, keys, value)]]
            typical_rows += count >= typical_count
            shared_rows += count > 0
        typical_share = typical_rows / len(smaller)
        shared_share = shared_rows / len(smaller)

        if typical_share < 0.2 and counts.max() >= typical_count and shared_share <= 0.5:
            # The larger side has typical values, and the smaller comes with others.
            independent_rows = min(len(smaller), priors.MAX_INDEPENDENT_ROWS)
            contradiction = min(contradiction, (1 - strength) ** independent_rows)
        elif _has_second_meaning(smaller, larger, strength) or _has_second_meaning(larger, smaller, strength):
            contradiction = min(contradiction, (1 - strength) ** priors.MAX_INDEPENDENT_ROWS)
        elif typical_share > 0.5:
            # They agree. That counts for more, the rarer those values are in the rows of other clusters.
            unrelated_rows = agreeing_rows = 0
            for row, value in enumerate(sample.other_values[column]):
                if included[sample.cluster_of_row[row]]:
                    unrelated_rows += 1
                    agreeing_rows += counts[slots[slot_of(slots, keys, value)]] >= typical_count
            by_chance = max(agreeing_rows / max(unrelated_rows, 1), 1 / (len(included) + 1))
            support = max(support, 1 - strength + strength / by_chance)
    # Columns say much the same, so their ratios are not multiplied. One counts, and a contradiction first.
    return contradiction if contradiction < 0.5 else support


class Cooccurrence:
    """The evidence of the other columns on whether two values of one column mean the same.

    Another column can tell two values apart only as far as this column's other clusters determine it. Each of
    those is taken with all its spellings. So a column that names the source or the period, which the
    spellings follow and the clusters do not, counts for nothing.
    """

    def __init__(self, column: ColumnValues, notation: Notation | None) -> None:
        state = column.state
        self._column = column
        self._notation = notation
        self._cells = state.raw.cells
        max_values = EVIDENCE_UNIQUENESS * len(state) + 2  # Values that never repeat tell nothing.
        self._other_columns = [
            other
            for other, vocabulary in enumerate(state.vocabularies)
            if other != column.index
            and other not in state.column_settings.keys
            and len(vocabulary) <= max_values
        ]

    def likelihood_ratio(self, rare: Cluster, frequent: Cluster) -> float:
        """Return how much likelier the rows of two clusters are if they are one cluster than if two."""
        if not self._other_columns:
            return 1
        compared_keys = self._cluster_keys[rare.codes + frequent.codes]
        strengths, included = column_strengths(self._sample, compared_keys)
        if strengths.max() <= priors.ERROR_RATE:
            return 1
        rare_values = self._other_values(self._cells[self._rows_of(rare)])
        frequent_values = self._other_values(self._cells[self._rows_of(frequent)])
        return _likelihood_ratio(self._sample, strengths, included, rare_values, frequent_values)

    def row_facts(self, rarer: Ints, commoner: Ints) -> dict[str, Floats]:
        """Return the pair judge's facts on the rows of these pairs of codes. `commoner` may be missing."""
        if not self._other_columns or not commoner.any():
            return no_row_facts(rarer, commoner)
        codes, positions = np.unique(np.concatenate((rarer, commoner)), return_inverse=True)
        value_of_row, rows = self._column.state.value_index(self._column.index).members(codes, ROWS_PER_VALUE)
        rank_within_value = np.arange(len(rows)) - np.searchsorted(value_of_row, value_of_row)
        other_values = np.zeros((len(self._other_columns), len(codes), ROWS_PER_VALUE), np.int64)
        other_values[:, value_of_row, rank_within_value] = self._other_values(self._cells[rows])
        other_values[:, codes == MISSING] = MISSING
        pairs = positions.reshape(2, -1).T.copy()
        strengths, _ = column_strengths(self._sample, NO_ROWS)
        return compare_rows(other_values, pairs, strengths, self._sample.chance_agreement)

    @cached_property
    def _cluster_keys(self) -> Ints:
        """By code: the loosest key that the value has. It stands in for the cluster, as yet unknown."""
        vocabulary = self._column.vocabulary
        keys = case.KEYER.keys(vocabulary)
        for looser in (punctuation.KEYER, self._notation):
            if looser:
                looser_keys = looser.keys(vocabulary)
                keys = np.where(looser_keys == 0, keys, looser_keys)
        return keys

    @cached_property
    def _other_column_maps(self) -> list[tuple[int, Ints, Ints]]:
        """Each other column, with its maps from raw to canonical codes, and from those to caseless keys."""
        state = self._column.state
        maps = []
        for other in self._other_columns:
            vocabulary = state.vocabularies[other]
            maps.append(
                (other, state.spellings[other].canonical_codes(len(vocabulary)), case.KEYER.keys(vocabulary))
            )
        return maps

    def _other_values(self, cells: Ints) -> Ints:
        """Return the other cells of some rows as [other columns, rows], with 0 for an empty one.

        They are keys and not codes, so that those columns' own variants do not make two rows differ.
        """
        maps = self._other_column_maps
        return np.array([keys[canonical[cells[:, other]]] for other, canonical, keys in maps])

    @cached_property
    def _sample(self) -> ClusterSample:
        state = self._column.state
        index = self._column.index

        def read_sample() -> Ints:
            return self._cells[state.sample(index, SAMPLE_ROWS, 0)]

        # Unless some cells are absent, all columns sample the same rows. They lie all over a long table.
        with state.lock:
            cells = read_sample() if state.has_absent else state.cached("sample", len(state), read_sample)
        cells = cells[cells[:, index] != MISSING]
        return build_sample(self._cluster_keys[cells[:, index]], self._other_values(cells))

    def _rows_of(self, cluster: Cluster) -> Ints:
        row_index = self._column.state.value_index(self._column.index)
        _, rows = row_index.members(np.array(cluster.codes[::-1]), LATEST_ROWS)
        return rows[::-1][spread(0, len(rows), ROWS_PER_CLUSTER)]
